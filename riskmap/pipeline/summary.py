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
from riskmap.version import own_version


def heading(command: str, config: Config) -> Summary:
    libraries = [name for name in ("numpy", "scipy", "rasterio", "shapely") if name in sys.modules]
    versions = {name: sys.modules[name].__version__ for name in libraries}
    return {
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {
            "riskmap": own_version(),
            "python": platform.python_version(),
            "proj": pyproj.proj_version_str,
            **versions,
        },
        "config": config.model_dump(mode="json"),
    }


def complete(command: str, work: Work, directory: Path, journal: Journal, distribute: Distribute) -> Summary:
    """Carry out the work, and give its whole summary."""
    findings = work.produce(directory, journal, distribute)
    origin, survey = work.job.origin, work.job.survey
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
    frame = model.survey.frame
    return {
        **model.fit.describe(),
        "crs": crs_name(frame.model_crs),
        "unit": frame.unit,
        "fitted_by": model.origin.version,
    }


def write_summary(path: Path, summary: Summary) -> Summary:
    """Add the checksums of the files beside `path`, so a reader can tell that they belong together."""
    files = checksums_under(path.parent)
    summary = _plain(summary | {"files": summary.get("files", {}) | files})
    path.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


def _plain(value: Any) -> Any:
    """JSON has neither arrays of numpy's nor NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
