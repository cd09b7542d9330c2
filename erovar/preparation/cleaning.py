"""Keep the exposed bins, in time order, and refuse values that cannot be right."""

import numpy as np

from erovar.bins import Array
from erovar.errors import InputError
from erovar.lightcurve import ARRAYS, LightCurve, with_arrays
from erovar.settings import Settings

# In the order of ARRAYS. The upper ends lie far above any real value and bound the detectors' work.
_LOWEST = np.array([-1e13, 1e-9, 0, 0, 0, 1e-30])[:, None]
_HIGHEST = np.array([1e13, 1e10, 1e7, 1e9, 1e4, 2])[:, None]
_COUNTS = np.s_[2:4]


def is_exposed(fracexp: Array, settings: Settings) -> Array:
    """FRACEXP is above the cut, or missing. A Python float makes NumPy compare in the column's own precision."""
    return ~(fracexp <= float(settings.min_fracexp))


def check_length(bins: int, settings: Settings) -> None:
    if bins > settings.max_bins:
        raise InputError(f"it has {bins:,} exposed bins, over the limit of {settings.max_bins:,} (max_bins)")


def clean(curve: LightCurve, settings: Settings) -> LightCurve:
    exposed = is_exposed(curve.fracexp, settings)
    check_length(int(np.count_nonzero(exposed)), settings)
    values = np.array([getattr(curve, name)[exposed] for name in ARRAYS], dtype=float)
    dropped = curve.dropped
    if not ((values >= _LOWEST) & (values <= _HIGHEST)).all():
        missing = np.isnan(values).any(axis=0)
        values, dropped = values[:, ~missing], dropped + int(missing.sum())
        _refuse(values, values < _LOWEST, "negative or too small")
        _refuse(values, values > _HIGHEST, "too large")
    whole = values[_COUNTS].round()
    if (whole != values[_COUNTS]).any():
        fractional = np.zeros(values.shape, dtype=bool)
        fractional[_COUNTS] = np.abs(whole - values[_COUNTS]) > 1e-4
        _refuse(values, fractional, "not a whole number: raw counts are needed, not scaled or subtracted ones")
        values[_COUNTS] = whole
    # Above the prior on the mean rate, the excess would pass for scatter.
    if values[2].sum() > 10 ** max(settings.log_rate_bounds[1], 5) * (values[1] @ values[5]):
        raise InputError("the count rate is too large, above log_rate_bounds (TIME and TIMEDEL must be in seconds)")
    if _crowded(values[0], values[1]).any():
        values = values[:, values[0].argsort()]
        check_overlap(values[0], values[1])
    return with_arrays(curve, values, dropped=dropped)


def _refuse(values: Array, wrong: Array, fault: str) -> None:
    for column, row in np.argwhere(wrong)[:1]:
        name = ARRAYS[column].upper()
        raise InputError(f"{name} is {values[column, row]:g} at TIME {values[0, row]:.12g}, which is {fault}")


def _crowded(time: Array, timedel: Array) -> Array:
    """Where a bin is out of order, or overlaps the last by more than rounded times explain."""
    return time[1:] - time[:-1] < 0.375 * (timedel[1:] + timedel[:-1])


def check_overlap(time: Array, timedel: Array) -> None:
    for row in np.flatnonzero(_crowded(time, timedel))[:1]:
        if time[row] == time[row + 1]:
            raise InputError(f"duplicate rows: TIME {time[row]:.12g} appears twice")
        raise InputError(
            f"the bins at TIME {time[row]:.12g} and {time[row + 1]:.12g} overlap (TIME and TIMEDEL must be in seconds)"
        )
