"""The commands as Python functions. `settings` are `config`, `thresholds`, and any key of a config file."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from erovar import calibration, checks
from erovar.batch import simulate as simulation
from erovar.batch.analysis import run_settings
from erovar.batch.catalog import COLUMNS, Catalog
from erovar.batch.product import Product
from erovar.batch.rate_table import RateTable
from erovar.batch.reporting import Reporter
from erovar.batch.results import unpack
from erovar.batch.runner import Runner
from erovar.batch.stored_catalog import load_catalog
from erovar.batch.tabulate import report_errors, tabulate
from erovar.constants import EFEDS_SOURCES, THREE_SIGMA
from erovar.errors import InputError, SettingsError
from erovar.io.inputs import Input, Inputs
from erovar.io.reading import Reader
from erovar.io.tables import Sheet, as_table
from erovar.lightcurve import LightCurve
from erovar.preparation import prepare
from erovar.settings import Settings, checked

if TYPE_CHECKING:
    from astropy.table import Table

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
Sources = Paths | LightCurve | Iterable[LightCurve]


def read(
    path: PathLike,
    *,
    band: Any = None,
    min_fracexp: float | None = None,
    no_background: bool | None = None,
    no_fracexp: bool | None = None,
) -> list[LightCurve]:
    """A file's kept bins, as a light curve for each band. Raises InputError if it cannot be read."""
    settings = run_settings(band=band, min_fracexp=min_fracexp, no_background=no_background, no_fracexp=no_fracexp)
    contents = Reader(settings).prepared(Input((os.fspath(path),)))
    if contents.failures:
        raise InputError(str(contents.failures[0]))
    return contents.curves


def detect(sources: Sources, *, join: PathLike | None = None, jobs: int = 1, **settings: Any) -> "Table":
    """The variability catalog of files, directories or light curves. An unreadable file gets a warning and a row."""
    return _tabulate(Catalog, sources, join, jobs, settings)


def rates(sources: Sources, *, join: PathLike | None = None, jobs: int = 1, **settings: Any) -> "Table":
    """Classic and Bayesian rates, a row per kept bin. An unreadable file gets a warning."""
    return _tabulate(RateTable, sources, join, jobs, settings)


def plot(
    sources: Sources,
    output: PathLike,
    *,
    format: str = "png",
    join: PathLike | None = None,
    jobs: int = 1,
    **settings: Any,
) -> list[Path]:
    """Draws a figure per source and band into the directory `output`, and returns their paths."""
    from erovar.plots.drawing import plot_inputs

    checked({"format": checks.one_of("png", "pdf")}, {"format": format})
    chosen = run_settings(**settings)
    names, _ = plot_inputs(os.fspath(output), _inputs(sources, join, chosen), chosen, _runner(jobs), format)
    return [Path(output, name) for name in names]


def simulate(
    output: PathLike,
    *,
    scenario: str,
    n: int,
    seed: int,
    templates: Paths = (),
    cadence: str | None = None,
    rate: float | None = None,
    strength: float | None = None,
    join: PathLike | None = None,
    jobs: int = 1,
    **settings: Any,
) -> "Table":
    """Writes `n` simulated srctool files into the directory `output`, and returns their truth table."""
    context = (os.fspath(output), _templates(templates, join), run_settings(seed=seed, **settings), _runner(jobs))
    return as_table(
        simulation.simulate(*context, scenario=scenario, n=n, cadence=cadence, rate=rate, strength=strength)[0]
    )


def calibrate(
    output: PathLike,
    *,
    n: int,
    seed: int,
    templates: Paths = (),
    cadence: str | None = None,
    false_positive_rate: float = THREE_SIGMA,
    survey_size: int = EFEDS_SOURCES,
    join: PathLike | None = None,
    jobs: int = 1,
    **settings: Any,
) -> "Table":
    """Writes thresholds.toml and its report into the directory `output`, and returns the thresholds by count rate."""
    context = (os.fspath(output), _templates(templates, join), run_settings(seed=seed, **settings), _runner(jobs))
    sheet, _ = calibration.calibrate(
        *context, n=n, cadence=cadence, false_positive_rate=false_positive_rate, survey_size=survey_size
    )
    return as_table(sheet)


def read_catalog(path: PathLike) -> "Table":
    """A catalog of any format, with escaped text restored and every null masked."""
    catalog = load_catalog(os.fspath(path))
    return as_table(Sheet("CATALOG", COLUMNS, catalog.meta, lambda: [catalog.block]))


class _Warnings(Reporter):
    def warn(self, message: str) -> None:
        warnings.warn(message.removeprefix("warning: "), stacklevel=2)


def _runner(jobs: int) -> Runner:
    checked({"jobs": checks.whole(1)}, {"jobs": jobs})
    return Runner(jobs if jobs > 1 else 0, reporter=_Warnings())


def _optional(path: PathLike | None) -> str | None:
    return None if path is None else os.fspath(path)


def _listed(sources: Any) -> list[Any]:
    kinds = str | os.PathLike | LightCurve
    listed = list(sources) if isinstance(sources, Iterable) and not isinstance(sources, kinds) else [sources]
    for source in listed:
        if not isinstance(source, kinds):
            raise TypeError(f"a source must be a path or a LightCurve, not a {type(source).__name__}")
    return listed


def _inputs(sources: Sources, join: PathLike | None, settings: Settings) -> Inputs | list[LightCurve]:
    listed = _listed(sources)
    if curves := [source for source in listed if isinstance(source, LightCurve)]:
        if join is not None or len(curves) < len(listed):
            raise SettingsError("give either paths or light curves, not both")
        for curve in curves:  # wrong arrays are a fault in the caller's program, so they raise
            prepare([[curve]], settings)
        return curves
    return Inputs([os.fspath(path) for path in listed], _optional(join))


def _templates(paths: Paths, join: PathLike | None) -> Inputs | None:
    listed = [os.fspath(path) for path in _listed(paths)]
    return Inputs(listed, _optional(join)) if listed or join else None


def _tabulate(
    kind: type[Product], sources: Sources, join: PathLike | None, jobs: int, given: dict[str, Any]
) -> "Table":
    settings = run_settings(**given)
    product, inputs, runner = kind(settings, _optional(join)), _inputs(sources, join, settings), _runner(jobs)
    if isinstance(inputs, Inputs):
        tables: list[Table] = []
        tabulate(product, inputs, runner, lambda sheet: tables.append(as_table(sheet)))
        return tables[0]
    results = runner.ordered(product, inputs, "curve", failed=product.failed)
    report_errors(results, runner.reporter)
    table = product.assemble(lambda: [unpack(results, product.columns)])
    for line in table.warnings:
        runner.reporter.warn(line)
    return as_table(table.sheet)
