"""From light curves as they are stored to the bins that are analysed: choose bands, keep bins, join, rebin."""

from collections.abc import Sequence

from erovar.lightcurve import LightCurve
from erovar.preparation.bands import select_bands
from erovar.preparation.cleaning import clean
from erovar.preparation.joining import join
from erovar.preparation.rebinning import rebin
from erovar.settings import Settings


def prepare(parts: Sequence[Sequence[LightCurve]], settings: Settings) -> list[LightCurve]:
    """One source's curves, a band each. `parts` has the bands of each of its files."""
    cleaned = [[clean(curve, settings) for curve in select_bands(bands, settings)] for bands in parts]
    return [rebin(curve, settings) for curve in (cleaned[0] if len(parts) == 1 else join(cleaned, settings))]
