"""The command line. It parses, calls and reports; each command imports what it needs when it runs."""

from typing import Any

import click

from erovar._version import __version__
from erovar.cli import options
from erovar.cli.session import Session, session
from erovar.constants import EFEDS_SOURCES, THREE_SIGMA


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="erovar")
def main() -> None:
    """Find variable X-ray sources in eROSITA light curves.

    INPUT and TEMPLATE are files, archives, directories, @list.txt, or - for paths on standard input.

    Exit status: 0 done; 1 failed, and any earlier output is untouched; 2 wrong usage; 3 output written, but some
    inputs could not be read.
    """


@main.command()
@click.argument("paths", metavar="INPUT...", nargs=-1)
@options.table_output
@options.detectors
@click.option("--engine", type=click.Choice(["quadrature", "ultranest"]), help="For bexvar.  [default: quadrature]")
@options.thresholds
@click.option("--seed", type=click.IntRange(0), help="Seed of P_VAR and UltraNest.  [default: 0]")
@click.option("--update", is_flag=True, help="Analyse only new or changed inputs, or resume a stopped run.")
@options.scheduler
@options.shared
@session
def detect(run: Session, output: str | None, update: bool) -> None:
    """Write the variability catalog: a row per source and band."""
    from erovar.batch.catalog import Catalog
    from erovar.batch.tabulate import tabulate
    from erovar.cli.display import destination

    if update and output in (None, "-"):
        raise click.UsageError("--update needs a catalog file: give -o FILE")
    product = Catalog(run.settings(), run.join)
    run.tally = tabulate(product, run.inputs(), run.runner(), destination(output), resumable=True, update=update)


@main.command()
@click.argument("paths", metavar="INPUT...", nargs=-1)
@options.table_output
@options.scheduler
@options.shared
@session
def rates(run: Session, output: str | None) -> None:
    """Write classic and Bayesian rates: a row per kept bin."""
    from erovar.batch.rate_table import RateTable
    from erovar.batch.tabulate import tabulate
    from erovar.cli.display import destination

    run.tally = tabulate(RateTable(run.settings(), run.join), run.inputs(), run.runner(), destination(output))


@main.command()
@click.argument("paths", metavar="[INPUT...]", nargs=-1)
@options.directory_output
@click.option("--catalog", metavar="FILE", help="Draw this catalog's variable sources and an overview, as it was made.")
@click.option("--max-q", type=click.FloatRange(0, 1), help="With --catalog: choose by Q_VAR below this, not VARIABLE.")
@click.option("--format", "ending", type=click.Choice(["png", "pdf"]), default="png", show_default=True)
@options.thresholds
@options.shared
@session
def plot(run: Session, output: str, catalog: str | None, max_q: float | None, ending: str) -> None:
    """Draw a figure per source and band."""
    from erovar.batch.stored_catalog import load_catalog
    from erovar.plots.drawing import plot_catalog, plot_inputs

    if catalog is None:
        if max_q is not None:
            raise click.UsageError("--max-q needs --catalog")
        names, run.tally = plot_inputs(output, run.inputs(), run.settings(), run.runner(), ending)
    elif run.paths or run.join:
        raise click.UsageError("give inputs or --catalog, not both")
    else:
        stored = load_catalog(catalog)
        settings = stored.settings_under(catalog, **run.flags)
        names, run.tally = plot_catalog(output, catalog, stored, settings, run.runner(), ending, max_q)
    run.terminal.note(str(run.tally))
    run.terminal.note(f"figures written to {output}: {len(names):,}")


@main.command()
@click.argument("paths", metavar="[TEMPLATE...]", nargs=-1)
@options.directory_output
@click.option("--scenario", type=click.Choice(["constant", "gaussvar", "flare", "redvar"]), required=True)
@click.option("-n", type=click.IntRange(1), required=True, help="Number of files.")
@options.simulation
@click.option("--rate", type=float, help="Source rate in ct/s, in each band.  [default: the paper's grid]")
@click.option("--strength", type=float, help="Scatter in dex, flare factor or rms.  [default: the paper's grid]")
@options.shared
@session
def simulate(run: Session, output: str, **design: Any) -> None:
    """Write simulated srctool files and their truth table."""
    from erovar.batch.simulate import simulate

    _, run.tally = simulate(output, run.templates(), run.settings(), run.runner(), **design)


@main.command()
@click.argument("paths", metavar="[TEMPLATE...]", nargs=-1)
@options.directory_output
@click.option("-n", type=click.IntRange(1), required=True, help="Simulations per scenario.")
@options.simulation
@click.option("--false-positive-rate", type=float, default=THREE_SIGMA, show_default=True, help="Of each threshold.")
@click.option("--survey-size", default=EFEDS_SOURCES, show_default=True, help="For the false positives to expect.")
@options.scheduler
@options.shared
@session
def calibrate(run: Session, output: str, **design: Any) -> None:
    """Make thresholds for your data, and measure completeness."""
    from erovar.calibration import calibrate

    _, run.tally = calibrate(output, run.templates(), run.settings(), run.runner(), **design)
