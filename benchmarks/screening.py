"""A cheap lower bound on P_VAR, so that a million long curves can be tested at a small level.

P_VAR is at least `_HITS / (most twins + 1) * min(exp(anchor - evidence), 1)`, where the anchor is the evidence of the
twin that ranks `_HITS`-th. More twins can only raise the anchor, so each round of them gives a bound. There is one
without twins too: the flare and run terms are maximised ratios, so no twin has less evidence than their weights.
"""

import numpy as np

from erovar.detectors.poisson.evidence import _LOG_WEIGHTS, SHAPES, Evidence, combine
from erovar.detectors.poisson.null import SteadySource
from erovar.detectors.poisson.tail import _HITS, _MOST_BINS, _ROUNDS, _simulate
from erovar.lightcurve import stacks

_LEAST_EVIDENCE = np.logaddexp(*(_LOG_WEIGHTS[SHAPES.index(shape)] for shape in ("flare", "run")))
_ROUND_OFF = 0.01


def least_p_values(curves, settings, level):
    """Twins are simulated, the same that `detect` would, only for as long as the bound is below `level`."""
    result = np.empty(len(curves))
    for places, bins in stacks(curves):
        steady = SteadySource(bins)
        evidence = Evidence(bins.time, steady.variance, steady.source_share)
        observed = combine(evidence.by_shape(steady.residual))
        bounds = _bound(_LEAST_EVIDENCE, observed)
        for curve in np.flatnonzero(bounds < level):
            generators, drawn = {curve: np.random.default_rng(bins.seeds(settings.seed)[curve])}, []
            for count, far in _ROUNDS.items():
                drawn += _simulate(np.array([curve]), count - len(drawn), steady, evidence, generators)[0].tolist()
                bounds[curve] = _bound(sorted(drawn)[-_HITS], observed[curve])
                continued = bounds[curve] * (max(_ROUNDS) + 1) / (count + 1)
                detect_may_stop = continued < far or 2 * count * bins.length > _MOST_BINS
                if bounds[curve] >= level or detect_may_stop:
                    break
        result[places] = bounds
    return result


def _bound(anchor, observed):
    return _HITS / (max(_ROUNDS) + 1) * np.exp(np.minimum(anchor - _ROUND_OFF - observed, 0))
