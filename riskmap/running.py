"""`riskmap run`, from Python."""

import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riskmap.config.loading import Override, load_config
from riskmap.errors import InputError
from riskmap.pipeline.delivery import Request, deliver
from riskmap.tasks.run import RunTask

if TYPE_CHECKING:
    from pandas import DataFrame

DATA_PATH_KEY = ("data", "path")
FRAME_NAME = Path("the data frame")
"""Messages call a frame this, where they would name the file."""

# A job changes settings of the whole process (of BLAS, GDAL, csv and warnings) and puts them back.
_one_at_a_time = threading.RLock()


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    data: "DataFrame | str | os.PathLike[str] | None" = None,
) -> dict[str, Any]:
    """Fit, map and report, and return what `summary.json` holds.

    `config` is a config file, or a dict with the same keys. `data` takes the place of `data.path`: a
    GeoDataFrame of points, a DataFrame with coordinate columns, or a file. Bad input raises `InputError`.
    """
    if not isinstance(config, str | os.PathLike | Mapping):
        raise InputError(f"The config must be a path or a dict, not a {type(config).__name__}.")
    config_source = config if isinstance(config, Mapping) else Path(config)
    config_file = config_source if isinstance(config_source, Path) else None
    frame = _frame_in(data)
    overrides = []
    if isinstance(data, str | os.PathLike):
        overrides.append(Override(DATA_PATH_KEY, os.fspath(data), "data"))
    elif frame is not None:
        overrides.append(Override(DATA_PATH_KEY, FRAME_NAME, "data"))
    with _one_at_a_time:
        request = Request(load_config(config_source, overrides), config_file, frame=frame)
        return deliver(RunTask(), request)


def _frame_in(data: object) -> "DataFrame | None":
    """Give `data` if it is a frame, and None if it is a path or absent. Anything else is refused."""
    if data is None or isinstance(data, str | os.PathLike):
        return None
    from pandas import DataFrame

    if not isinstance(data, DataFrame):
        raise InputError(f"data must be a GeoDataFrame, a DataFrame or a path, not a {type(data).__name__}.")
    return data
