import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_share, numbers, observe, simulated
from scipy import stats

import erovar
from erovar.detectors.poisson.evidence import Evidence, combine
from erovar.detectors.poisson.null import SteadySource
from erovar.lightcurve import as_bins


def poisson(curves, **settings):
    return erovar.detect(curves, detectors="poisson", **settings)


@pytest.mark.parametrize(("cadence", "rate"), [("efeds", 0.03), ("efeds", 30), ("erass", 0.3)])
def test_steady_sources_have_uniform_p_values(cadence, rate):
    p = poisson(simulated(4000, "constant", rate, cadence=cadence))["P_VAR"]
    for level in (0.25, 0.05, 0.0027):
        assert_share(p <= level, level)


@pytest.mark.parametrize("background", [0.003, 0.03, 1])
@pytest.mark.parametrize("shape", ["scatter", "flare", "step"])
def test_a_varying_background_is_not_a_varying_source(shape, background):
    random, curves = np.random.default_rng(1), []
    for seed in range(1200):
        factor = {"scatter": 10 ** random.normal(0, 0.5, 20), "flare": [1] * 19 + [100], "step": [1] * 10 + [8] * 10}
        curves.append(observe([0.03] * 20, seed, background=background * np.array(factor[shape]), ratio=1))
    p = poisson(curves)["P_VAR"]
    for level in (0.05, 0.0027):
        assert_share(p < level, level, at_most=True)


def test_p_values_match_an_exact_enumeration():
    """With few counts and no background, every outcome of the same total can be listed."""
    fracexp, total = np.array([0.2, 0.9, 0.5, 0.35]), 14

    def curve(counts):
        return erovar.LightCurve(100 * np.arange(4), 100, counts, 0, 0, fracexp)

    outcomes = [counts for counts in itertools.product(range(total + 1), repeat=4) if sum(counts) == total]
    bins = as_bins([curve(counts) for counts in outcomes])
    steady = SteadySource(bins)
    evidence = combine(Evidence(bins.time, steady.variance, steady.source_share).by_shape(steady.residual))
    chance = stats.multinomial.pmf(outcomes, total, fracexp / fracexp.sum())
    exact = np.array([chance[evidence >= value].sum() for value in evidence])
    found = np.array(poisson([curve(counts) for counts in outcomes])["P_VAR"])
    assert abs(np.log(found / exact)[exact > 1e-3].mean()) < 0.15
    far = np.log10(found / exact)[exact < 1e-5]  # the continued tail errs on the safe side, and not by much
    assert 0 < np.median(far) < 1
    assert far.min() > -0.7


@pytest.mark.parametrize(
    ("scenario", "rate", "strength"), [("flare", 0.1, 5), ("gaussvar", 0.1, 0.3), ("redvar", 1, 0.5)]
)
def test_it_finds_more_than_the_four_together(scenario, rate, strength):
    catalog = erovar.detect(simulated(600, scenario, rate, strength))
    assert np.mean(catalog["P_VAR"] < 0.0027) > np.mean(catalog["VARIABLE"]) + 0.03


@pytest.mark.parametrize(
    ("shape", "rates", "first", "last", "ratio"),
    [
        ("flare", [3] * 7 + [30] + [3] * 22, 7, 7, 10),
        ("run", [3] * 11 + [6] * 7 + [3] * 12, 11, 17, 2),
        ("run", [3] * 11 + [0.3] * 4 + [3] * 15, 11, 14, 0.1),
        ("run", [3] * 21 + [6] * 9, 21, 29, 2),
    ],
)
def test_it_says_what_happened(shape, rates, first, last, ratio):
    (row,) = poisson(observe(rates))
    assert (row["SHAPE"], row["EVENT_TIME"], row["EVENT_DURATION"]) == (
        shape,
        50 * (first + last),
        100 * (last - first + 1),
    )
    assert row["EVENT_RATIO"] == pytest.approx(ratio, rel=0.25)


def test_the_event_has_a_date_if_the_clock_has_a_zero():
    curve = erovar.LightCurve([0, 43200, 86400], 100, [10, 90, 11], 0, 0, 1)
    assert poisson([replace(curve, mjdref=51543.875), curve])["EVENT_MJD"].tolist() == [51544.375, None]


def test_it_tells_scatter_from_drift():
    scatter = 3 * 10 ** np.random.default_rng(0).normal(0, 0.2, 30)
    assert list(poisson([observe(scatter), observe(np.linspace(2, 5, 30))])["SHAPE"]) == ["scatter", "drift"]


def test_no_counts_are_no_evidence():
    (row,) = poisson(observe([0] * 10, ratio=0))
    assert row["P_VAR"] == 1
    assert row["SHAPE"] is row["EVENT_TIME"] is np.ma.masked


def test_no_number_depends_on_the_other_curves():
    curves = simulated(40, "constant", 0.1) + simulated(40, "gaussvar", 1, 0.1, seed=1)
    names = ("P_VAR", "EVENT_RATIO", "SCATT_LO", "LN_BF", "LOGRATE_ERR", "NEV_SIG", "RATE_MEAN")
    alone = np.vstack([numbers(erovar.detect(curve), names) for curve in curves])
    np.testing.assert_array_equal(numbers(erovar.detect(curves[::-1]), names)[::-1], alone)


def test_q_values_are_benjamini_hochberg_within_each_band(survey):
    catalog = erovar.detect(survey)
    for band in range(3):
        rows = catalog[catalog["BAND"] == band]
        assert list(rows["Q_VAR"]) == pytest.approx(stats.false_discovery_control(rows["P_VAR"]), rel=1e-12, abs=0)


def test_a_hundred_thousand_bins():
    rates = np.ones(100_000)
    rates[60_000:60_500] = 2
    (row,) = erovar.detect(observe(rates, timedel=1.0))
    assert (row["SHAPE"], row["NBINS"]) == ("run", 100_000)
    assert row["P_VAR"] < 1e-15
    assert row["EVENT_TIME"] == pytest.approx(60_250, abs=50)
