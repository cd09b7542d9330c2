"""Join one source's light curves from several files."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from erovar.constants import DAY
from erovar.errors import InputError
from erovar.lightcurve import ARRAYS, LightCurve, band_of, with_arrays
from erovar.preparation.cleaning import check_length
from erovar.settings import Settings


def join(parts: Sequence[Sequence[LightCurve]], settings: Settings) -> list[LightCurve]:
    """`parts` has the cleaned bands of each file. The first file gives the position and the clock."""
    first, *others = (", ".join(map(band_of, bands)) for bands in parts)
    for bands, labels in zip(parts[1:], others, strict=True):
        if labels != first:
            raise InputError(f"different bands: {parts[0][0].file} has {first}, but {bands[0].file} has {labels}")
    return [_join_band(curves, settings) for curves in zip(*parts, strict=True)]


def _join_band(curves: Sequence[LightCurve], settings: Settings) -> LightCurve:
    check_length(sum(map(len, curves)), settings)
    head = curves[0]
    shifted = [replace(c, time=c.time + np.nan_to_num(c.mjdref - head.mjdref) * DAY) for c in curves if len(c)]
    shifted.sort(key=lambda curve: curve.time[0])
    for earlier, later in pairwise(shifted):
        if later.time[0] - earlier.time[-1] < 0.499 * (later.timedel[0] + earlier.timedel[-1]):
            raise InputError(f"the times of {earlier.file} and {later.file} overlap")
    arrays = (np.concatenate([getattr(curve, name) for curve in shifted or curves]) for name in ARRAYS)
    return with_arrays(head, arrays, dropped=sum(curve.dropped for curve in curves), separation=_separation(curves))


def _separation(curves: Sequence[LightCurve]) -> float:
    """The largest angle from the first known position in arcsec; NaN without two."""
    from astropy.coordinates import angular_separation

    ra, dec = np.radians([(curve.ra, curve.dec) for curve in curves]).T
    ra, dec = ra[np.isfinite(ra + dec)], dec[np.isfinite(ra + dec)]
    if len(ra) < 2:
        return np.nan
    return float(3600 * np.degrees(angular_separation(ra[0], dec[0], ra, dec).max()))
