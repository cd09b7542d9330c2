from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table, join
from helpers import assert_share, simulated
from scipy import stats

import erovar
from erovar.lightcurve import with_arrays
from erovar.settings import Settings, load_settings
from erovar.simulation.scenarios import TIME_SCALE, Truth, red_noise, simulate_source


def rates(curves):
    return [(curve.counts - curve.back_counts * curve.backratio) / curve.exposure for curve in curves]


def test_constant_sources_are_poisson_about_their_rate():
    curves = simulated(500, "constant", 0.3)
    counts, back, ratio, exposure = (
        np.concatenate([getattr(c, name) for c in curves])
        for name in ("counts", "back_counts", "backratio", "exposure")
    )
    for observed, expected in ((counts, (0.3 + 3 * ratio) * exposure), (back, 3 * exposure)):
        pulls = (observed - expected) / np.sqrt(expected)
        assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.03)


def test_gaussvar_is_log_normal_and_white():
    logs = [np.log10(rate) for rate in rates(simulated(300, "gaussvar", 1e3, 0.3))]
    assert stats.kstest(np.concatenate(logs), stats.norm(3, 0.3).cdf).pvalue > 0.01
    assert abs(np.corrcoef(np.concatenate([x[1:] for x in logs]), np.concatenate([x[:-1] for x in logs]))[0, 1]) < 0.04


def test_a_flare_multiplies_one_random_kept_bin():
    curves = [rate / 1e3 for rate in rates(simulated(400, "flare", 1e3, 5))]
    for curve in curves:
        assert np.sort(curve) == pytest.approx([1] * (len(curve) - 1) + [5], rel=0.05)
    assert_share([curve.argmax() + 0.5 < len(curve) / 2 for curve in curves], 0.49)


def test_red_noise_has_the_covariance_of_a_bin_averaged_process():
    random, time, width = np.random.default_rng(0), np.array([0, 100, 3e4, 1e5, 4e5, 1e6]), np.array([100] * 5 + [2e5])
    covariance = np.cov([red_noise(time, width, random) for _ in range(8000)], rowvar=False)
    expected = np.exp(-np.abs(time - time[:, None]) / TIME_SCALE)
    expected[5, 5] = (1 + np.exp(-2)) / 2  # the mean over two time scales
    assert covariance == pytest.approx(expected, abs=0.04)


def test_redvar_has_its_mean_and_rms_and_is_cut_at_zero():
    first = np.array([rate[0] for rate in rates(simulated(2000, "redvar", 1e3, 0.2))])
    assert (first.mean(), first.std()) == pytest.approx((1e3, 200), abs=12)
    assert_share([curve.counts[0] < 10 for curve in simulated(2000, "redvar", 1e3, 1.0)], stats.norm.cdf(-1))


def test_under_rebinning_a_whole_visit_flares():
    template = with_arrays(simulated(1, "constant", 1, cadence="erass")[0])
    (curve,), truth = simulate_source(
        [template], Truth("flare", 1e4, 3), load_settings(rebin="visit"), np.random.default_rng(0)
    )
    table = erovar.rates(curve, rebin="visit")
    assert sorted(table["RATE"] / 1e4) == pytest.approx([1] * (len(table) - 1) + [3], rel=0.03)
    assert table["TIME"][table["RATE"].argmax()] == truth.flare_time


def test_cadences_look_as_described():
    for curve in simulated(100, "constant", 1):
        assert 15 <= len(curve) <= 30 and 3.9 < np.ptp(curve.time) / 3600 < 7.1
        assert 4 <= np.count_nonzero(np.diff(curve.time) > 300) + 1 <= 12
        assert curve.fracexp.max() <= 0.85 and np.mean(curve.back_counts * curve.backratio) < 1
    for cadence, fewest, most in (("erass", 5, 8), ("erass-pole", 140, 1000)):
        for curve in simulated(10, "constant", 1, cadence=cadence):
            gaps = np.diff(curve.time)[np.diff(curve.time) > 10]
            assert fewest <= len(gaps) + 1 <= most and gaps == pytest.approx(14400, abs=60)
            assert 25 < 10 * len(curve) / (len(gaps) + 1) < 50


def test_the_truth_table_joins_to_the_catalog_and_spreads_over_the_grid(cli):
    cli("simulate", "--cadence", "erass", "--scenario", "gaussvar", "-n", "25", "--seed", "3", "-o", "out")
    cli("detect", "out", "-o", "catalog.fits")
    both = join(
        Table.read("out/truth.ecsv"), Table.read("catalog.fits"), keys=["FILE", "SRCID"], metadata_conflicts="silent"
    )
    assert len(both) == 75 and sorted(set(both["E_MAX"])) == [0.6, 2.3, 5]
    grid = Settings().grid
    assert set(both["RATE", "STRENGTH"].iterrows()) == {(r, s) for r in grid["rates"] for s in grid["gaussvar"]}
    with fits.open("out/020_LightCurve_00025.fits") as file:
        file.verify("exception")
        assert file["RATE"].header["SIMULATE"] is True


def test_only_the_seed_decides(tmp_path):
    for name, seed, jobs in (("a", 1, 1), ("b", 1, 3), ("c", 2, 1)):
        erovar.simulate(tmp_path / name, scenario="redvar", n=6, seed=seed, jobs=jobs)
    a, b, c = ([path.read_bytes() for path in sorted((tmp_path / name).glob("*.fits"))] for name in "abc")
    assert a == b and len(set(a + c)) == 12


def test_nothing_of_a_templates_counts_survives(clean_file, tmp_path):
    with fits.open(clean_file) as file:
        file[1].data["COUNTS"] *= 7
        file[1].data["RATE"] *= 7
        file[1].header["CTS_SC1"] = 12345
        file.writeto(tmp_path / "brighter.fits")
    for name, template in (("a", clean_file), ("b", tmp_path / "brighter.fits")):
        erovar.simulate(tmp_path / name, templates=template, scenario="constant", rate=50, n=1, seed=1)
    made, other = (tmp_path / name / "020_LightCurve_00001.fits" for name in "ab")
    assert made.read_bytes() == other.read_bytes()
    for name in ("TIME", "TIMEDEL", "FRACEXP", "BACKRATIO"):
        np.testing.assert_array_equal(fits.getdata(made)[name], fits.getdata(clean_file)[name])
    assert list(erovar.detect(made)["RATE_MEAN"]) == pytest.approx([50] * 3, rel=0.03)
    for new, old in zip(erovar.read(made), erovar.read(clean_file), strict=True):
        assert new.back_counts.sum() == pytest.approx(old.back_counts.sum(), rel=0.15)


def test_a_new_simulation_replaces_an_old_one_but_never_an_observation(tmp_path):
    for count in (3, 2):
        erovar.simulate(tmp_path, scenario="constant", n=count, seed=1)
    assert len(list(tmp_path.iterdir())) == 3
    with pytest.raises(erovar.ErovarError, match="also an input"):
        erovar.simulate(tmp_path, templates=tmp_path, scenario="constant", n=1, seed=1)
    Path(tmp_path / "020_LightCurve_00001.fits").write_text("precious")
    with pytest.raises(erovar.ErovarError, match="not a simulation"):
        erovar.simulate(tmp_path, scenario="constant", n=1, seed=1)
    assert (tmp_path / "020_LightCurve_00001.fits").read_text() == "precious"
