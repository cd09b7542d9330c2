"""One source's light curve in one energy band."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from math import isnan, nan
from typing import Any

import numpy as np

from erovar.bins import Array, Bins
from erovar.checks import band_label, whole
from erovar.errors import InputError

ARRAYS = ("time", "timedel", "counts", "back_counts", "backratio", "fracexp")
_UNITS = {"e_min": "keV", "e_max": "keV", "ra": "deg", "dec": "deg", "separation": "arcsec", "mjdref": "d"}
_TEXTS = ("file", "member", "srcid", "skyfield", "binning")
_LABELS = {"band": int, "dropped": int} | dict.fromkeys(_UNITS, float) | dict.fromkeys(_TEXTS, str)
_BINS_IN_A_STACK = 1 << 15


@dataclass(frozen=True, eq=False)
class LightCurve:
    """Binned counts, under the names of srctool's columns. A number in place of an array holds for every bin.

    time, timedel: the bins' centres and widths in seconds
    counts, back_counts: counts in the source region and, unscaled, in the background region
    backratio: source area over background area; 0, with `back_counts` 0, if there is no background
    fracexp: the effective exposure over `timedel`

    The other fields are optional and describe the curve. An unknown number is NaN.
    """

    time: Any
    timedel: Any
    counts: Any
    back_counts: Any
    backratio: Any
    fracexp: Any
    _: KW_ONLY
    band: int | None = 0  # None for a sum of bands
    e_min: float = nan
    e_max: float = nan
    file: str = ""
    member: str = ""  # of an archive
    srcid: str = ""
    skyfield: str = ""
    ra: float = nan
    dec: float = nan
    separation: float = nan  # in arcsec, of the farthest joined file
    mjdref: float = nan  # the MJD at time 0
    dropped: int = 0  # bins that were left out for a missing value
    binning: str = ""  # such as "100 s" or "visit"; set once the bins are final

    def __post_init__(self) -> None:
        shape = np.shape(self.time)
        for name in ARRAYS:
            value = getattr(self, name)
            if (
                type(value) is not np.ndarray
                or value.dtype.kind not in "iuf"
                or value.shape != shape
                or len(shape) != 1
            ):
                object.__setattr__(self, name, _as_column(name, value, shape))
        for name, kind in _LABELS.items():
            if type(value := getattr(self, name)) is not kind:
                object.__setattr__(self, name, _as_label(name, value, kind))

    def __len__(self) -> int:
        return len(self.time)

    @property
    def exposure(self) -> Array:
        """Each bin's effective exposure in seconds."""
        return self.fracexp * self.timedel


def as_floats(value: Any) -> Array:
    """A plain array with NaN for what is masked. Single precision stays, since the cut on FRACEXP depends on it."""
    values = np.asarray(value)
    if values.dtype.kind in "mM" or hasattr(value, "jd"):
        raise InputError("dates and durations must be given as numbers of seconds")
    values = values.astype(np.float32 if values.dtype.char == "f" else float)
    return np.where(getattr(value, "mask", False), np.nan, values)


def _as_column(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    try:
        column = as_floats(value)
        if (unit := getattr(value, "unit", None)) is not None and str(unit) not in ("", "ratio"):
            column = column.astype(float) * unit.to("s" if "time" in name else "ct" if "counts" in name else "")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from None
    if len(shape) != 1 or column.shape not in (shape, ()):
        raise InputError(f"{name} has the shape {column.shape}, but needs one value for each bin of a 1-D time")
    return np.broadcast_to(column, shape)


def _as_label(name: str, value: Any, kind: type) -> Any:
    """A describing field as a plain value, from whatever a row of the user's table holds."""
    if value is None or value is np.ma.masked:
        return {"band": None, "dropped": 0}.get(name, nan if kind is float else "")
    try:
        if kind is str:
            return os.fsdecode(value) if isinstance(value, bytes) else str(value)
        if kind is int:
            return whole(0)(value)
        return float(value.to_value(_UNITS[name]) if hasattr(value, "to_value") else value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from None


def band_of(curve: LightCurve) -> str:
    """The band's limits, or its index if they are unknown."""
    return label_band(curve.band, curve.e_min, curve.e_max)


def label_band(index: float | None, e_min: float, e_max: float) -> str:
    if not isnan(e_min + e_max):
        return band_label(e_min, e_max)
    return "none" if index is None or isnan(index) else f"{index:g}"


def take(curve: LightCurve, rows: Any) -> LightCurve:
    return with_arrays(curve, (getattr(curve, name)[rows] for name in ARRAYS))


def with_arrays(curve: LightCurve, arrays: Iterable[Array] = (), **changes: Any) -> LightCurve:
    """A copy with new arrays, in the order of ARRAYS. It skips the constructor's checks, which a survey would feel."""
    copy = object.__new__(LightCurve)
    vars(copy).update(vars(curve), **dict(zip(ARRAYS, arrays, strict=False)), **changes)
    return copy


def as_bins(curves: Sequence[LightCurve]) -> Bins:
    """Curves of equal length, stacked."""
    time, timedel, counts, back_counts, backratio, fracexp = (
        np.array([getattr(curve, name) for curve in curves], dtype=float) for name in ARRAYS
    )
    return Bins(time, timedel, fracexp * timedel, counts, back_counts, backratio)


def stacks(curves: Sequence[LightCurve]) -> Iterator[tuple[list[int], Bins]]:
    """The curves that have bins, stacked by length, with their places in the list."""
    places = defaultdict(list)
    for place, curve in enumerate(curves):
        places[len(curve)].append(place)
    places.pop(0, None)
    for length, same in places.items():
        size = max(1, _BINS_IN_A_STACK // length)
        for start in range(0, len(same), size):
            some = same[start : start + size]
            yield some, as_bins([curves[place] for place in some])
