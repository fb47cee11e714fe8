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

FRAME_NAME = Path("the data frame")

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
    given = config if isinstance(config, Mapping) else Path(config)
    frame, overrides = None, []
    if isinstance(data, str | os.PathLike):
        overrides = [Override(("data", "path"), os.fspath(data), "data")]
    elif data is not None:
        from pandas import DataFrame

        if not isinstance(data, DataFrame):
            raise InputError(
                f"data must be a GeoDataFrame, a DataFrame or a path, not a {type(data).__name__}."
            )
        frame, overrides = data, [Override(("data", "path"), FRAME_NAME, "data")]
    config_file = given if isinstance(given, Path) else None
    with _one_at_a_time:
        return deliver(RunTask(), Request(load_config(given, overrides), config_file, frame=frame))
