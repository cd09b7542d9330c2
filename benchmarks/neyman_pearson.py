"""The most that any test can find: the power of one that is told the true rate, strength and background."""

import numpy as np
from scipy.special import logsumexp, softmax

_DEVIATIONS = np.linspace(-7, 7, 1401)[:, None]


def log_likelihood_ratio(curve, truth, background):
    """ln of the ratio of the true scenario to a steady source; `background` is the background region's rate."""
    source = truth.rate * curve.exposure
    steady = source + background * curve.backratio * curve.exposure

    def by_bin(factor):
        excess = source * (factor - 1)
        return curve.counts * np.log1p(excess / steady) - excess

    if truth.scenario == "flare":
        return logsumexp(by_bin(truth.strength)) - np.log(len(curve))
    if truth.scenario == "gaussvar":
        return logsumexp(by_bin(10 ** (truth.strength * _DEVIATIONS)), 0, softmax(-(_DEVIATIONS**2) / 2)).sum()
    return np.nan


def power(log_ratios, level):
    """From variable curves of one truth. Each stands for 1 / ratio steady ones, so none need be simulated."""
    false_positives = np.cumsum(np.exp(-np.sort(log_ratios)[::-1])) / len(log_ratios)
    return np.mean(false_positives <= level)
