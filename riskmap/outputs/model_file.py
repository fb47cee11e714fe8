"""model.npz: a fit, the survey behind it and where that came from. Plain arrays and JSON, never a pickle."""

import json
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from riskmap.codes import Code
from riskmap.errors import InputError
from riskmap.geo.crs import Frame
from riskmap.inputs.measured.account import RowCounts
from riskmap.inputs.measured.survey import Survey
from riskmap.limits import MAX_FILE_BYTES
from riskmap.messages import Message
from riskmap.model.fitted import Fit
from riskmap.model.storage import from_arrays, from_format_1, from_format_2, to_arrays

FORMAT_VERSION = 3
# Each takes a fit's arrays from its format to the next.
MIGRATIONS = (from_format_1, from_format_2)
FIT = "fit."

# What zipfile, numpy and json raise for a file that is cut short, altered or of another kind.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, LookupError, TypeError, ValueError)


@dataclass(frozen=True)
class Origin:
    """Which measurements a model describes, and how it was made."""

    file: str
    variable: str
    group: str | None
    recipe: dict[str, Any]
    """The data file's checksum and the settings that shaped the fit, by config key."""
    version: str
    substance: str | None = None
    """What the rows were selected for, where the value column has a name such as Result."""

    @property
    def name(self) -> str:
        """Of what was measured, for a reader."""
        return self.substance or self.variable


@dataclass(frozen=True)
class SavedModel:
    fit: Fit
    survey: Survey
    origin: Origin


def write_model(path: Path, model: SavedModel) -> None:
    """The same model gives the same bytes."""
    survey = model.survey
    header = {
        "origin": asdict(model.origin),
        "frame": survey.frame.to_json(),
        "counts": asdict(survey.counts),
        "detection_limits": survey.detection_limits,
        "checksum": survey.checksum,
        "messages": [message.to_json() for message in survey.messages],
        "has_merged_readings": survey.has_merged_readings,
        "unit": survey.unit,
        "possible": [end if np.isfinite(end) else None for end in survey.possible],
        "line_word": survey.line_word,
    }
    arrays: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "samples": np.column_stack([survey.coordinates, survey.planar, survey.values]),
        "bounds": survey.bounds,
        "extremes": survey.extremes,
        "lines": survey.lines,
        **{FIT + name: array for name, array in to_arrays(model.fit).items()},
    }
    np.savez(path, **arrays)


def read_model(path: Path) -> SavedModel:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(
            f"Cannot read the model {path}: {error.strerror}. Name a model.npz from `riskmap fit` or `run`."
        ) from None
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_FILE_BYTES:
                raise ValueError("it unpacks to more than any model")
            version = int(archive["format_version"])
            if version <= FORMAT_VERSION:
                return _unpack(archive, version)
    except (*DAMAGE, MemoryError) as error:
        raise InputError(
            f"{path} is damaged, or is not a riskmap model ({error}). Make it again with `riskmap fit`."
        ) from None
    raise InputError(
        f"{path} was written by a newer riskmap: its format version is {version}, and this one reads up to "
        f"{FORMAT_VERSION}. Upgrade riskmap, or make the model again with `riskmap fit`."
    )


def _unpack(archive: np.lib.npyio.NpzFile, version: int) -> SavedModel:
    header = json.loads(np.asarray(archive["header"]).tobytes())
    if version < 3:
        header = _with_coded_messages(header)
    arrays = {name.removeprefix(FIT): archive[name] for name in archive if name.startswith(FIT)}
    for migrate in MIGRATIONS[version - 1 :]:
        arrays = migrate(arrays)
    fit = from_arrays(arrays)
    samples = np.asarray(archive["samples"], dtype=float)
    if samples.shape[1:] != (5,) or len(samples) <= fit.readings.rows.max() or not np.isfinite(samples).all():
        raise ValueError("its samples do not match its fit")
    bounds, lines = (samples[:, [4, 4]].T, None) if version == 1 else (archive["bounds"], archive["lines"])
    if bounds.shape != (2, len(samples)) or (lines is not None and lines.shape != (len(samples),)):
        raise ValueError("its samples do not match their bounds or lines")
    extremes = samples[:, [4, 4]].T if version < 3 else archive["extremes"]
    if extremes.shape != bounds.shape:
        raise ValueError("its samples do not match their rows")
    floor, ceiling = header.get("possible", (None, None))
    survey = Survey(
        coordinates=samples[:, :2],
        planar=samples[:, 2:4],
        values=samples[:, 4],
        bounds=bounds.astype(float),
        frame=Frame.from_json(header["frame"]),
        counts=RowCounts(**header["counts"]),
        detection_limits=tuple(header["detection_limits"]),
        checksum=header["checksum"],
        extremes=extremes.astype(float),
        has_merged_readings=bool(header["has_merged_readings"]),
        messages=tuple(map(Message.from_json, header["messages"])),
        unit=header.get("unit"),
        possible=(-np.inf if floor is None else floor, np.inf if ceiling is None else ceiling),
        lines=lines,
        line_word=header.get("line_word", "line"),
    )
    return SavedModel(fit, survey, Origin(**header["origin"]))


def _with_coded_messages(header: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 kept only the words of their messages, and of their reasons for merging rows."""
    counts = RowCounts(**header["counts"])
    messages = [
        *(Message(Code.READ_AS, "note", text) for text in header["notes"]),
        *(Message(Code.ROWS, "note", sentence) for sentence in counts.sentences()),
        *(Message(Code.EARLIER_WARNING, "warning", text) for text in header["warnings"]),
    ]
    return header | {
        "messages": [message.to_json() for message in messages],
        "has_merged_readings": any(reason.endswith("taken)") for reason in counts.merged),
    }
