import itertools
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import observe, simulated
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from scipy import stats

import erovar
from erovar.batch.catalog import catalog_rows
from erovar.plots.light_curve import steady_envelope
from erovar.plots.source import source_figure
from erovar.plots.style import styled
from erovar.plots.time_axis import TimeAxis
from erovar.preparation import prepare
from erovar.settings import Settings

CURVES = {
    "flare": lambda: simulated(1, "flare", 1, 300)[0],
    "pole": lambda: simulated(1, "redvar", 30, 0.3, cadence="erass-pole")[0],
    "two bins": lambda: observe([1, 1]),
    "one bin": lambda: observe([1]),
    "no counts": lambda: replace(observe([0] * 20, background=0), srcid="$\\frac{$ 日本" * 9, file="x" * 200),
}


def drawn_texts(figure):
    """Text that is shown: matplotlib also keeps the labels of ticks outside the axes."""
    hidden = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = [*axis.majorTicks, *axis.minorTicks]
        shown = [t for t in ticks[: len(axis.get_majorticklocs())] if low <= t.get_loc() <= high and axis.axes.axison]
        hidden |= {label for tick in ticks if tick not in shown for label in (tick.label1, tick.label2)}
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in hidden]


@pytest.mark.parametrize("name", CURVES)
def test_no_text_overlaps_or_is_cut_off(name):
    (curve,) = prepare([[CURVES[name]()]], Settings())
    with styled():
        figure = source_figure(curve, {key: v[0] for key, v in catalog_rows([curve], Settings()).items()}, Settings())
        FigureCanvasAgg(figure).draw()
        boxes = [(text.get_text(), text.get_window_extent()) for text in drawn_texts(figure)]
    assert len(boxes) > 40
    for text, box in boxes:
        assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1), text
    assert not [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.padded(-1).overlaps(other)]


def test_gaps_take_little_of_the_axis():
    curve = simulated(1, "constant", 1, cadence="erass")[0]
    axis = TimeAxis(curve)
    assert curve.timedel.sum() > 0.7 * axis.right[-1]
    assert axis.position(curve.time) == pytest.approx(axis.centre)


def test_the_envelope_is_that_of_a_steady_poisson_source():
    curve = observe([1] * 20)
    envelope = steady_envelope(curve, np.arange(20), seed=0)[:, -1]
    expected = stats.poisson.ppf(stats.norm.cdf(np.arange(-3, 4)), curve.counts.sum())
    assert envelope == pytest.approx(expected, abs=0.4 * np.sqrt(curve.counts.sum()))


def test_repeated_source_ids_get_files_of_their_own(clean_file, tmp_path):
    copies = [shutil.copy(clean_file, tmp_path / name) for name in ("a.fits", "b.fits")]
    paths = erovar.plot(copies, tmp_path / "out", band=1, format="pdf")
    assert sorted(paths) == sorted((tmp_path / "out").iterdir()) and len(paths) == 2
    assert all(path.read_bytes().startswith(b"%PDF") for path in paths)
    (path,) = erovar.plot(replace(observe([]), srcid="../../-x"), tmp_path / "out")
    assert path.name.startswith("x_band0_") and path.exists()


@pytest.mark.parametrize("ending", ["fits", "csv"])
def test_a_catalogs_variable_sources_are_drawn_with_its_settings(cli, survey, ending):
    steady, flaring = survey / "020_LightCurve_00001.fits", survey / "020_LightCurve_00005.fits"
    cli("detect", steady, flaring, "--band", "1", "--rebin", "visit", "-o", f"catalog.{ending}")
    assert list(erovar.read_catalog(f"catalog.{ending}")["VARIABLE"]) == [False, True]
    cli("plot", "--catalog", f"catalog.{ending}", "-o", "out")
    (direct,) = erovar.plot(flaring, "direct", band=1, rebin="visit")
    assert sorted(path.name for path in Path("out").iterdir()) == [direct.name, "overview.png"]
    assert Path("out", direct.name).read_bytes() == direct.read_bytes()


def test_a_replaced_input_is_not_drawn_as_the_catalogs(cli, survey):
    shutil.copy(survey / "020_LightCurve_00005.fits", "a.fits")
    cli("detect", "a.fits", "--band", "1", "-o", "catalog.fits")
    assert "to out: 2" in cli("plot", "--catalog", "catalog.fits", "--band", "2", "-o", "out").stderr
    shutil.copy(survey / "020_LightCurve_00004.fits", "a.fits")
    assert "not the light curve" in cli("plot", "--catalog", "catalog.fits", "-o", "out", status=3).stderr


def test_a_catalog_of_errors_has_an_overview(cli):
    Path("a.fits").write_text("")
    cli("detect", "a.fits", "-o", "catalog.fits", status=3)
    assert cli("plot", "--catalog", "catalog.fits", "-o", "out", "--quiet").stderr == ""
    assert Path("out/overview.png").exists()
