"""The machine-readable account of a job, which also lists its files."""

import json
import math
import platform
import sys
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from riskmap.config.schema import Config
from riskmap.geo.crs import crs_name
from riskmap.outputs.model_file import SavedModel
from riskmap.outputs.output_folder import checksums_under
from riskmap.pipeline.job import Job
from riskmap.pipeline.journal import Journal
from riskmap.pipeline.task import Distribute, Summary, Work
from riskmap.pipeline.withholding.text import stated_settings
from riskmap.version import own_version

# A summary gives the versions of those among these that the command has loaded.
LIBRARIES = ("numpy", "scipy", "rasterio", "shapely")


def heading(command: str, config: Config) -> Summary:
    """Return how every summary starts: the command, the time, the versions and the config."""
    versions = {name: sys.modules[name].__version__ for name in LIBRARIES if name in sys.modules}
    return {
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {
            "riskmap": own_version(),
            "python": platform.python_version(),
            "proj": pyproj.proj_version_str,
            **versions,
        },
        "config": stated_settings(config, with_unset=True),
    }


def complete(command: str, work: Work, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
    """Carry out the work, which writes its files into `directory`, and return its whole summary."""
    findings = work.produce(directory, journal, distribute)
    origin = work.job.origin
    survey = work.job.survey
    return {
        **heading(command, work.job.config),
        "input": {
            "file": origin.file,
            "sha256": survey.checksum,
            "variable": origin.variable,
            "substance": origin.substance,
            "unit": survey.unit,
            "group": origin.group,
            "crs": crs_name(survey.frame.data_crs),
        },
        "rows": asdict(survey.counts),
        **findings,
        **journal.describe(),
        "timings": journal.timings,
    }


def describe_results(job: Job, model: SavedModel, thresholds: Sequence[float]) -> Summary:
    """Return what every command that answers for thresholds says first."""
    return {
        "model": describe_model(model),
        "unit": job.survey.unit,
        "thresholds": thresholds,
        "direction": job.config.direction,
    }


def describe_model(model: SavedModel) -> Summary:
    """Return what a summary says of the fit, with the CRS and unit of its distances."""
    frame = model.survey.frame
    return {
        **model.fit.describe(),
        "crs": crs_name(frame.model_crs),
        "unit": frame.unit,
        "fitted_by": model.origin.version,
    }


def write_summary(path: Path, summary: Summary) -> Summary:
    """Write the summary as JSON, and return it as it was written.

    It gains the checksums of the files beside `path`, so that a reader can tell that they belong together.
    """
    files = summary.get("files", {}) | checksums_under(path.parent)
    written = _plain(summary | {"files": files})
    path.write_text(json.dumps(written, indent=2) + "\n", encoding="utf-8")
    return written


def _plain(value: Any) -> Any:
    """Return the value in types that JSON has: lists for arrays, and None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
