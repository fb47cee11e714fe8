"""`riskmap init`: what a data file holds, and a commented config to start from."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from riskmap.arrays import Floats
from riskmap.config.schema import Config
from riskmap.errors import Fix, InputError
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import as_yaml
from riskmap.inputs.meaning.roles import Role
from riskmap.inputs.measured.description import Description, describe_file
from riskmap.messages import repeat

COMMENT_COLUMN = 34
EXAMPLE_PERCENTILES = (50, 75, 90)
COLUMNS_NAMED = 12

OPTIONAL = """
# Remove the # before a setting to use it.

# direction: below                # the probability of falling below each threshold

# grid:                           # default: the data's CRS and about 250,000 cells
#   resolution: 100               # in the units of the grid's CRS
#   mask: border.gpkg             # map only within these polygons

# covariates:                     # what else is known at each place, to sharpen the map
#   elevation: dem.tif            # a raster
#   river: {distance_to: rivers.gpkg}
#   soil: {path: soil.gpkg, field: soil_type}

# targets:                        # probabilities at chosen sites
#   path: wells.csv

# zones:                          # a verdict on each polygon, and its share past each threshold
#   path: districts.gpkg
#   name: district                # the field that names them
#   rule: mean                    # it fails if its mean is past the threshold; or {share: 0.2}
#   confidence: 0.95              # how sure a verdict must be

# cleanup:                        # for `riskmap cleanup`: where to dig so that each zone passes
#   block: 10                     # the side of the squares that are dug whole, in metres
#   replacement: 0                # the value of the fill, in the data's unit
#   depth: 0.5                    # in metres, to give volumes

# output:
#   directory: out
#   layers: [conditional, unconditional, trend, variance, hotspots]
#                                 # also mean, median, quantiles, classes, extrapolated
#   hotspot_level: 0.5            # a hot spot is a connected area with at least this probability
"""


def write_starter(config: Config, path: Path) -> Description:
    """Write a commented config to `path`, and give what was found out about the data file.

    `config` holds what the user has said so far. An empty `data.value` is filled in if it is plain.
    """
    data = config.require_data()
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} already exists. Remove it, or name another file with --out.")
    given = data.model_dump(mode="json", exclude_unset=True, exclude={"path"})
    found = describe_file(data.path, **given)
    needed = _needed(found, config)
    repeat(message for message in found.messages if not message.is_warning)
    for warning in (message for message in found.messages if message.is_warning):
        # What the config mends is no longer anything to act on.
        mended = replace(warning.as_note(), text=f"{warning.text} The config has that setting.")
        repeat([mended if warning.fix in needed else warning])
    lines = [
        f"# Written by `riskmap init`. Check it, then: riskmap run {as_yaml(path.name)}",
        "# Paths are relative to this file.",
        "",
        "data:",
        _line("  path", _seen_from(path, data.path)),
        _value_line(found, data.path),
        *_setting_lines(found, needed, data, path),
        "",
        _threshold_line(found, config),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n" + OPTIONAL, encoding="utf-8")
    return found


def _seen_from(config: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file, config.parent.resolve())).as_posix()
    except ValueError:  # No relative path leads to another Windows drive.
        return file.as_posix()


def _value_line(found: Description, file: Path) -> str:
    numeric = [column for column in found.columns if len(column.values)]
    offered = [column.name for column in found.columns if column.is_measurement] or [
        column.name for column in numeric if column.role in (Role.DEPTH, Role.CIRCUMSTANCE)
    ]
    usable = {column.name for column in numeric} | set(offered)
    has_any = bool(found.value or offered)
    if not (has_any and usable.issuperset(found.value)):
        raise InputError(
            f"{file.name} has no such column of measurements. Name one with --value. "
            f"The columns with numbers are: {', '.join(column.name for column in numeric) or 'none'}."
        )
    others = [as_yaml(name) for name in offered if name not in found.value]
    listed = ", ".join([*others[:COLUMNS_NAMED], "..."] if len(others) > COLUMNS_NAMED else others)
    if not found.value:
        return _line("  # value", offered[0], f"needed: choose among {listed}")
    return _line(
        "  value", found.value[0] if len(found.value) == 1 else found.value, listed and f"or: {listed}"
    )


def _needed(found: Description, config: Config) -> list[Fix]:
    """Give the settings that every value column needs.

    What suits one column or group, such as its unit, need not suit the next.
    """
    # Only the user knows the unit of thresholds that they gave.
    of_each_column = [
        dry_run.settings + ([] if config.thresholds else dry_run.assumed)
        for dry_run in found.dry_runs.values()
    ]
    if not of_each_column:
        return []

    def suits_all(fix: Fix) -> bool:
        if "unit" in fix.settings and config.require_data().batch_column:
            return False
        return all(fix.settings in [other.settings for other in fixes] for fixes in of_each_column)

    return list(filter(suits_all, of_each_column[0]))


def _setting_lines(found: Description, needed: list[Fix], data: DataSource, path: Path) -> Iterator[str]:
    """Yield what was found or given, what the file surely needs, and as comments the user's choices."""
    given = data.model_dump(mode="json", exclude_unset=True, exclude={"path", "value"})
    if data.stations:
        given["stations"]["path"] = _seen_from(path, data.stations.path)
    settings: dict[str, Any] = {"x": found.x, "y": found.y, "crs": None if found.crs_in_file else found.crs}
    settings |= given
    reasons: dict[str, str] = {}
    for fix in needed:
        settings |= _joined(settings, fix)
        reasons |= dict.fromkeys(fix.settings, fix.reason)
    for key, value in settings.items():
        if value is not None:
            yield _line(f"  {key}", value, reasons.get(key, ""))
    choices = [one.fix for one in found.messages if one.is_warning and one.fix and one.fix not in needed]
    if any("stations" in fix.settings for fix in choices) or (not found.x and _has_axes(found)):
        yield _line("  # x", "easting", "name the columns that hold the coordinates")
        yield _line("  # y", "northing")
    if found.crs is None and not data.crs:
        yield _line("  # crs", "EPSG:25832", "needed: the coordinates' CRS, or `local` for none")
    for fix in choices:
        for key, value in _joined(settings, fix).items():
            yield _line(f"  # {key}", value, fix.reason)


def _has_axes(found: Description) -> bool:
    return not found.has_geometry and any(column.role is Role.COORDINATE for column in found.columns)


def _joined(settings: dict[str, Any], fix: Fix) -> dict[str, Any]:
    """Give the advised settings, with the entries that a mapping such as `where` already has."""
    return {
        key: settings[key] | value if isinstance(settings.get(key), dict) else value
        for key, value in fix.settings.items()
    }


def _threshold_line(found: Description, config: Config) -> str:
    if config.thresholds:
        return _line("thresholds", config.thresholds, "in data.unit, or else the data's units")
    if config.require_data().relative_to:
        return _line("thresholds", [1], "a ratio of 1 is where a substance reaches its standard")
    values = {name: dry_run.values for name, dry_run in found.dry_runs.items() if dry_run.values is not None}
    if not values or len(values) < len(found.dry_runs):
        return _line("# thresholds", [10, 50], "needed: your thresholds, in the data's units")
    examples = {name: _example_thresholds(numbers) for name, numbers in values.items()}
    advice = "examples from the data: put your own thresholds here, in the data's units"
    return _line("thresholds", examples if len(examples) > 1 else examples.popitem()[1], advice)


def _example_thresholds(values: Floats) -> list[float]:
    """Give percentiles rounded by the values' spread, not their size, so 1011 and 1017 hPa stay apart."""
    levels = np.percentile(values, EXAMPLE_PERCENTILES)
    spread = np.ptp(levels) or np.ptp(values) or 1
    digits = 1 - int(np.floor(np.log10(spread)))
    return sorted({round(float(level), digits) for level in levels})


def _line(key: str, value: object, comment: str = "") -> str:
    text = f"{key}: {as_yaml(value)}"
    return f"{text:{COMMENT_COLUMN - 1}} # {comment}" if comment else text
