"""Every setting that can change a result, with its default and its check."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache
from typing import Any

from erovar import checks
from erovar.errors import SettingsError
from erovar.presets import read_config

THRESHOLDS_FORMAT = 1
STATISTICS = ("AMPL_SIG", "NEV_SIG", "FVAR_SIG", "SCATT_LO", "NBBLOCKS")
CALIBRATED_SETTINGS = ("min_fracexp", "p0", "scatter_quantile", "log_rate_bounds", "log_scatter_bounds")


def _setting(default: Any, check: checks.Check) -> Any:
    return field(default=default, metadata={"check": check})


@cache
def _preset(name: str) -> dict[str, Any]:
    return checked(_CONFIG, read_config(name))


_switch = checks.one_of(True, False)


@dataclass(frozen=True)
class Settings:
    """See docs/settings.md."""

    band: tuple[str, ...] = _setting((), checks.several(checks.band))
    min_fracexp: float = _setting(0.1, checks.number(0, 1, ends=True))
    rebin: str | float | None = _setting(None, checks.rebin)
    visit_gap: float = _setting(300.0, checks.number(0))
    no_background: bool = _setting(False, _switch)
    no_fracexp: bool = _setting(False, _switch)
    max_bins: int = _setting(500_000, checks.whole(1))
    max_megabytes: float = _setting(256.0, checks.number(0))

    detectors: tuple[str, ...] = _setting((), checks.several(checks.text))
    engine: str = _setting("quadrature", checks.one_of("quadrature", "ultranest"))
    seed: int = _setting(0, checks.whole(0))
    p0: float = _setting(0.003, checks.number(0, 0.5))
    scatter_quantile: float = _setting(0.1, checks.number(0, 0.5))
    log_rate_bounds: tuple[float, float] = _setting((-5.0, 5.0), checks.rising(2, checks.number(-10, 10, ends=True)))
    log_scatter_bounds: tuple[float, float] = _setting((-2.0, 2.0), checks.rising(2, checks.number(-4, 3, ends=True)))
    per_rate: bool = _setting(False, _switch)

    rate_quantiles: tuple[float, ...] = _setting((0.1587, 0.5, 0.8413), checks.rising(3, checks.number(0, 1)))
    rate_floor: float = _setting(0.01, checks.number(1e-9, 1e6, ends=True))

    # Sets of thresholds, each {"thresholds": ..., "calibration": ...}. A later one wins on the bands that it covers.
    threshold_sets: tuple[dict[str, Any], ...] = field(default_factory=lambda: (_threshold_set(_preset("efeds")),))
    grid: dict[str, tuple[float, ...]] = field(default_factory=lambda: _preset("paper-grid")["grid"])

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Settings":
        """The inverse of `as_dict`, also after a trip through JSON. A setting added since takes its default."""
        return cls(**{item.name: _with_tuples(stored[item.name]) for item in fields(cls) if item.name in stored})


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


CHECKS = {item.name: item.metadata["check"] for item in fields(Settings) if item.metadata}
_limits = {name: checks.number(ends=True) for name in STATISTICS}
_intervals = {f"{name}_interval": checks.several(checks.number(ends=True)) for name in STATISTICS}
_at_rate = checks.table({"rate": checks.number(0), "curves": checks.whole(0), **_limits, **_intervals}, ["rate"])
_band = {
    "band": checks.band,
    "binning": checks.text,
    "thresholds": checks.table(_limits),
    "rates": checks.several(_at_rate),
}
_calibration = {
    **dict.fromkeys(("name", "simulated", "erovar_version"), checks.text),
    "false_positive_rate": checks.number(0, 1),
    "settings": checks.table(CHECKS),
    "bands": checks.several(checks.table(_band, ["band", "binning"])),
}
_THRESHOLD_CHECKS = {
    "format_version": checks.one_of(THRESHOLDS_FORMAT),
    "thresholds": checks.table(_limits),
    "calibration": checks.table(_calibration),
}
_grid = checks.table(dict.fromkeys(("rates", "gaussvar", "flare", "redvar"), checks.several(checks.number(0))))
_CONFIG = {**CHECKS, **_THRESHOLD_CHECKS, "grid": _grid}


def load_settings(
    base: Settings | None = None,
    /,
    *,
    config: Any = None,
    thresholds: Any = None,
    **flags: Any,
) -> Settings:
    """A flag beats the config, which beats `base` or the default. A flag that is None was not given.

    `config` is a file or a preset, and `thresholds` a file or a mapping. In a list of them, a later one wins.
    """
    settings = base or Settings()
    for name in _each(config):
        settings = _apply(settings, checked(_CONFIG, read_config(name), f"{name}: "), str(name))
    for given in _each(thresholds):
        settings = _apply(settings, *_read_thresholds(given))
    settings = _apply(settings, checked({**CHECKS, "grid": _grid}, flags), "the settings")
    bands = settings.threshold_sets[-1]["calibration"].get("bands", ())
    if settings.per_rate and not any("rates" in band for band in bands):
        raise SettingsError("per_rate needs thresholds for each count rate, as erovar calibrate writes them")
    return settings


def _each(given: Any) -> Sequence[Any]:
    return () if given is None else given if isinstance(given, list | tuple) else [given]


def _read_thresholds(given: Any) -> tuple[dict[str, Any], str]:
    """The values, and a name for where they come from."""
    if isinstance(given, Mapping):
        return checked(_CONFIG, {"thresholds": given}), "the given thresholds"
    values = checked(_CONFIG, read_config(given), f"{given}: ")
    if not values.get("thresholds"):
        raise SettingsError(f"{given}: it has no [thresholds] table")
    return {key: values[key] for key in _THRESHOLD_CHECKS if key in values}, str(given)


def checked(rules: Mapping[str, checks.Check], values: Mapping[str, Any], where: str = "") -> dict[str, Any]:
    """The values that are not None, in their standard forms."""
    try:
        return checks.table(rules)({key.replace("-", "_"): value for key, value in values.items() if value is not None})
    except ValueError as error:
        raise SettingsError(f"{where}{error}") from None


def _threshold_set(values: Mapping[str, Any], origin: str = "") -> dict[str, Any]:
    calibration = {"name": f"the thresholds of {os.path.basename(origin)}", **values.get("calibration", {})}
    return {"thresholds": values["thresholds"], "calibration": calibration}


def _apply(settings: Settings, values: Mapping[str, Any], origin: str) -> Settings:
    sets = settings.threshold_sets
    if "thresholds" in values and _threshold_set(values, origin) != sets[-1]:
        sets += (_threshold_set(values, origin),)
    grid = {**settings.grid, **values.get("grid", {})}
    if not all(grid.values()):
        raise SettingsError(f"{origin}: grid: a list is empty")
    return replace(settings, threshold_sets=sets, grid=grid, **{key: values[key] for key in values.keys() & CHECKS})
