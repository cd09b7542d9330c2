"""How variable a curve looks: an average likelihood ratio for each of four shapes, and their weighted sum.

By the Neyman-Pearson lemma, no statistic has more power on average over the alternatives that it sums. These are
approximations of it. That costs a little power, but cannot bias the p-value, which comes from simulation.
"""

import numpy as np

from erovar.bins import Array
from erovar.detectors.poisson.intervals import contrast, log_ratio, running_sum, scan

SHAPES = ("flare", "scatter", "run", "drift")
_LOG_WEIGHTS = np.log([0.3, 1.0, 0.02, 0.4])  # tuned on the three scenarios of the paper
_SCATTER_SIGNIFICANCES = (3.0, 12.0)
_DRIFT_MODES = np.arange(1, 5)
_DRIFT_SIGNAL = 16.0  # the prior variance of the slowest mode, over that of its noise


def combine(shapes: Array) -> Array:
    return _log_sum(shapes, axis=0)


def _log_sum(values: Array, axis: int) -> Array:
    peak = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(np.maximum(values - peak, -60)).sum(axis=axis)) + peak.squeeze(axis)


class Evidence:
    """Treats `variance + residual` as Poisson counts, which they are where the background is known exactly."""

    def __init__(self, time: Array, variance: Array, source_share: Array) -> None:
        self._variance = variance[..., None]
        self._total = variance.sum(axis=1)[:, None, None]
        self._start, self._stop, self._run_weights = scan(time.shape[1])
        summed = running_sum(self._variance)
        self._run_variance = summed[:, self._stop] - summed[:, self._start]

        # Scatter: each bin's source rate is drawn from a gamma distribution, of widths that this curve can just show,
        # can clearly show, and as wide as its mean.
        signal = source_share**2 * variance
        noticeable = np.sqrt(2 / (signal**2).sum(axis=1, keepdims=True))
        widths = [np.minimum(noticeable * significance, 2) for significance in _SCATTER_SIGNIFICANCES]
        self._gamma_shapes = [(1 / (width * source_share**2))[..., None] for width in (*widths, 1)]

        # Drift: the slowest modes of a random walk in time, whose amplitudes fall as 1 / k.
        phase = np.pi * (time - time[:, :1]) / (time[:, -1:] - time[:, :1])
        modes = np.cos(phase[..., None] * _DRIFT_MODES) / _DRIFT_MODES
        source = (source_share * variance)[..., None]
        modes -= (modes * source).sum(axis=1, keepdims=True) / source.sum(axis=1, keepdims=True)
        modes *= source_share[..., None]
        modes -= (modes * self._variance).sum(axis=1, keepdims=True) / self._total
        self._modes = modes * np.sqrt(2 * _DRIFT_SIGNAL / signal.sum(axis=1))[:, None, None]
        precision = np.eye(len(_DRIFT_MODES)) + self._modes.mT @ (self._modes * self._variance)
        self._mode_fit = np.linalg.solve(precision, self._modes.mT)
        self._drift_penalty = 0.5 * np.linalg.slogdet(precision)[1][:, None]

    def __call__(self, residual: Array, curves: Array | slice = np.s_[:]) -> Array:
        """Weighted ln evidence of shape (shapes, curves, draws), for residuals of shape (curves, bins, draws)."""
        summed = running_sum(residual)
        excess = summed[:, self._stop] - summed[:, self._start]
        scores = contrast(excess, self._run_variance[curves], summed[:, -1:], self._total[curves])
        length = residual.shape[1]
        high = residual > 0
        flare = _log_sum(scores[:, :length] * high, axis=1) - np.log(length)
        scores[:, :length] *= ~high  # a single low bin counts as a run
        run = _log_sum(scores + self._run_weights[:, None], axis=1)
        shapes = [flare, self._scatter(residual, curves), run, self._drift(residual, curves)]
        return np.array(shapes) + _LOG_WEIGHTS[:, None, None]

    def _scatter(self, residual: Array, curves: Array | slice) -> Array:
        """The negative binomial over the Poisson likelihood, by Stirling's formula."""
        variance = self._variance[curves]
        counts = np.maximum(variance + residual, 0)
        ratios = []
        for shape in self._gamma_shapes:
            shape = shape[curves]
            ratios.append((log_ratio(residual, variance + shape) - 0.5 * np.log1p(counts / shape)).sum(axis=1))
        return _log_sum(np.array(ratios), axis=0) - np.log(len(ratios))

    def _drift(self, residual: Array, curves: Array | slice) -> Array:
        """Amplitudes fitted as for Gaussian noise, judged by the Poisson likelihood, which a lone count cannot sway."""
        amplitudes = self._mode_fit[curves] @ residual
        change = np.maximum(self._modes[curves] @ amplitudes, -0.95)
        variance = self._variance[curves]
        gain = (np.maximum(variance + residual, 0) * np.log1p(change) - variance * change).sum(axis=1)
        return gain - 0.5 * (amplitudes**2).sum(axis=1) - self._drift_penalty[curves]
