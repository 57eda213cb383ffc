"""A `Config` as a versioned TOML file.

The top level has ``format`` and the fields of `Config`. `tune` adds a ``[fit]`` table with what
belongs to the one recording: the rest of the exact fitted filter, and how the fit went.
`calibrate` adds a ``[calibration]`` table, with a table in it for each voltage and each current.

Format 2 adds ``quantity`` and the keys that follow it in `Config`. A file is written in the oldest
format that can hold it, so that earlier releases still read the settings of a voltage.
"""

import dataclasses
import os
from collections.abc import Collection, Mapping
from typing import Any

from pyembedpq.calibration import Calibration, Correction
from pyembedpq.config import Config
from pyembedpq.errors import ConfigError
from pyembedpq.io.files import replacing
from pyembedpq.io.toml_file import check_format, check_known, read_toml

__all__ = ["load_config", "save_config"]


def _names(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


FORMAT = 2
_FIELDS = _names(Config)
_FORMAT_2_FIELDS = _FIELDS[_FIELDS.index("quantity") :]
_FIT_RECORD = {
    "neg2_log_likelihood": (int | float, "a number"),
    "converged": (bool, "true or false"),
    "start_s": (int | float, "a number"),
    "samples": (int, "a whole number"),
    "warnings": (list, "a list"),
}
_HEADING = "# pyembedpq settings. Names that end in _pu are per unit of the nominal level.\n"


def _check_keys(table: Mapping[str, Any], known: Collection[str], prefix: str = "") -> None:
    check_known(table, known, prefix)
    for key, value in table.items():
        if isinstance(value, dict):
            raise ConfigError(f"{prefix}{key} must be a value or a list, not a table")
        for item in value if isinstance(value, list) and key != "warnings" else ():
            if isinstance(item, bool) or not isinstance(item, int | float):
                raise ConfigError(f"each value of {prefix}{key} must be a number, not {item!r}")
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, int) and item.bit_length() > 64 for item in items):
            raise ConfigError(f"{prefix}{key} is too large a whole number for TOML")


def _calibration_from(table: object) -> Calibration:
    if not isinstance(table, dict):
        raise ConfigError(f"calibration must be a table, not {table!r}")
    sets: dict[str, Any] = {"voltages": [], "currents": []}
    for name, corrections in sets.items():
        rows = table.pop(name, [])
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise ConfigError(f"begin each of the calibration's {name} with [[calibration.{name}]]")
        for place, row in enumerate(rows, 1):
            _check_keys(row, _names(Correction), f"calibration.{name}.")
            try:
                corrections.append(Correction(**row))
            except ConfigError as cause:
                raise ConfigError(f"in number {place} of calibration.{name}, {cause}") from None
    _check_keys(table, _names(Calibration), "calibration.")
    try:
        return Calibration(**table, **sets)
    except ConfigError as cause:
        raise ConfigError(f"in [calibration], {cause}") from None


def _from_document(document: dict[str, Any], fitted: bool) -> Config:
    check_format(document.pop("format", None), FORMAT)
    fit = document.pop("fit", {})
    if not isinstance(fit, dict):
        raise ConfigError(f"fit must be a table, not {fit!r}")
    if "calibration" in document:
        document["calibration"] = _calibration_from(document["calibration"])
    _check_keys(document, _FIELDS)
    _check_keys(fit, (*_FIT_RECORD, *_FIELDS), "fit.")
    for key, (kind, wanted) in _FIT_RECORD.items():
        if key in fit and not isinstance(value := fit.pop(key), kind):
            raise ConfigError(f"fit.{key} must be {wanted}, not {value!r}")
    if "rate" not in document:
        raise ConfigError("the key rate is missing; add the sample rate, such as rate = 6400")
    if fitted and not fit:
        raise ConfigError("it holds no fitted filter; `pyembedpq tune` writes one")
    config = Config(**document)
    try:
        exact = Config(**document | fit)
    except ConfigError as cause:
        raise ConfigError(f"in [fit], {cause}; mend that table, or delete it") from None
    return exact if fitted else config


def load_config(path: str | os.PathLike[str], *, fitted: bool = False) -> Config:
    """Read settings from a TOML file. A key that is left out keeps its default.

    Parameters
    ----------
    path : path
    fitted : bool
        Give the exact filter that `tune` fitted, with the start of its recording, in place of the
        settings that suit any recording.

    Raises
    ------
    ConfigError
        With the key and the reason, for an unknown key, a wrong type or a newer format.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> pq.save_config(pq.Config(rate=7680, nominal_hz=60), "settings.toml")
    >>> config = pq.load_config("settings.toml")
    >>> config.rate, config.nominal_hz, config.sag_pu
    (7680.0, 60.0, 0.9)
    """
    return read_toml(path, lambda document: _from_document(document, fitted))


def fit_table(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The ``[fit]`` table, as it stands, of a file that `load_config` has accepted."""
    return read_toml(path, lambda document: document.get("fit", {}))


def settings_of(config: Config) -> dict[str, Any]:
    """The fields that are set."""
    return {name: getattr(config, name) for name in _FIELDS if getattr(config, name) is not None}


def _calibration_text(calibration: Calibration) -> str:
    """A table for each channel, with a line for each value, is the easiest form to edit."""
    import tomli_w

    def lines(table: Mapping[str, Any]) -> str:
        return tomli_w.dumps({key: value for key, value in table.items() if value is not None})

    table = dataclasses.asdict(calibration)
    channels = [
        f"\n[[calibration.{name}]]\n{lines(row)}"
        for name in ("voltages", "currents")
        for row in table.pop(name)
    ]
    return f"\n[calibration]\n{lines(table)}{''.join(channels)}"


def write_document(path: str | os.PathLike[str], document: Mapping[str, Any]) -> None:
    import tomli_w

    content = {"format": FORMAT, **document}
    if content["quantity"] == "voltage":
        del content["quantity"]
    if not any(name in content for name in _FORMAT_2_FIELDS):
        content["format"] = 1
    calibration = content.pop("calibration", None)
    text = (
        _HEADING + tomli_w.dumps(content) + (_calibration_text(calibration) if calibration else "")
    )
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def save_config(config: Config, path: str | os.PathLike[str]) -> None:
    """Write settings as a TOML file, which `load_config` and ``--config`` read back exactly.

    Parameters
    ----------
    config : Config
    path : path

    Examples
    --------
    >>> import pyembedpq as pq
    >>> config = pq.Config(rate=6400, nominal_rms=230, sag_pu=0.85)
    >>> pq.save_config(config, "settings.toml")
    >>> pq.load_config("settings.toml") == config
    True
    """
    if not isinstance(config, Config):
        raise ConfigError(f"config must be a pyembedpq.Config, not {type(config).__name__}")
    write_document(path, settings_of(config))
