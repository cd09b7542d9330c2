"""From evidence to a p-value, by simulating steady sources until enough of them look as variable."""

import numpy as np

from erovar.bins import Array
from erovar.detectors.poisson.evidence import Evidence, combine
from erovar.detectors.poisson.null import SteadySource

_HITS = 8  # simulation stops at this many, which gives p to about 35%
_ROUNDS = (16, 16, 32, 64, 128, 256, 512, 1024)
_FEWEST = 128  # simulations before a curve may stop short of its hits
_FAR = 1e-7  # an extrapolated p-value below this is left as it is
_MOST_BINS = 2e7  # simulated for one curve
_BINS_AT_ONCE = 1 << 14
_TIE = 1e-7
_SMALLEST = 1e-300


def p_values(curves: Array, observed: Array, steady: SteadySource, evidence: Evidence, seeds: list[int]) -> Array:
    """The sequential Monte Carlo p-value of Besag & Clifford (1991): hits over simulations at the last hit.

    If the hits do not come, the tail is continued from the simulation that ranks `_HITS`-th. The mean of a likelihood
    ratio under the null is 1, so its tail falls as 1 / ratio or faster, and the continuation takes the slowest fall.
    """
    generators = [np.random.default_rng(seed) for seed in seeds]
    length = steady.variance.shape[1]
    result = np.ones(len(observed))
    active, drawn = curves, np.empty((len(curves), 0))
    for size in _ROUNDS:
        if not len(active):
            break
        drawn = np.concatenate([drawn, _simulate(active, size, steady, evidence, generators)], axis=1)
        count, level = drawn.shape[1], observed[active]
        enough = (drawn >= level[:, None] - _TIE).cumsum(axis=1) >= _HITS
        anchor = np.partition(drawn, -_HITS, axis=1)[:, -_HITS]
        continued = _HITS / (count + 1) * np.exp(np.minimum(anchor - level, 0))
        result[active] = np.where(enough[:, -1], _HITS / (enough.argmax(axis=1) + 1), continued)
        settled = (continued < _FAR) | (2 * count * length > _MOST_BINS)
        going = ~enough[:, -1] & ~(settled & (count >= _FEWEST))
        active, drawn = active[going], drawn[going]
    return np.maximum(result[curves], _SMALLEST)


def _simulate(
    curves: Array, size: int, steady: SteadySource, evidence: Evidence, generators: list[np.random.Generator]
) -> Array:
    """The evidence in `size` steady twins of each curve, worked out in pieces that fit the processor's cache."""
    length = steady.variance.shape[1]
    draws = min(size, max(1, _BINS_AT_ONCE // length))
    together = max(1, _BINS_AT_ONCE // (length * draws))
    result = np.empty((len(curves), size))
    for first in range(0, len(curves), together):
        some = curves[first : first + together]
        for start in range(0, size, draws):
            residual = steady.simulate(some, generators, min(draws, size - start))
            result[first : first + together, start : start + draws] = combine(evidence(residual, some))
    return result
