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
from riskmap.inputs.measured.composition import Composition, Substance
from riskmap.inputs.measured.row_counts import RowCounts
from riskmap.inputs.measured.survey import Survey
from riskmap.limits import MAX_FILE_BYTES
from riskmap.messages import Message
from riskmap.model.fitted import Fit
from riskmap.model.storage import from_arrays, from_format_1, from_format_2, to_arrays

FORMAT_VERSION = 3
# Each takes a fit's arrays from its format to the next.
MIGRATIONS = (from_format_1, from_format_2)
FIT = "fit."
_DUPLICATES_IN_FORMATS_1_AND_2 = "duplicate, with the same location and value as another row"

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
        """What was measured, as a reader would call it."""
        return self.substance or self.variable


@dataclass(frozen=True)
class SavedModel:
    """All that model.npz holds."""

    fit: Fit
    survey: Survey
    origin: Origin


def write_model(path: Path, model: SavedModel) -> None:
    """Write the model as an .npz file. The same model gives the same bytes."""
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
    parts = {}
    if composition := survey.composition:
        header["composition"] = {
            "rule": composition.rule,
            "substances": list(map(asdict, composition.substances)),
        }
        parts = {"part_bounds": composition.bounds, "part_is_measured": composition.is_measured}
    arrays: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "samples": np.column_stack([survey.coordinates, survey.planar, survey.values]),
        "bounds": survey.bounds,
        "extremes": survey.extremes,
        "lines": survey.lines,
        **parts,
        **{FIT + name: array for name, array in to_arrays(model.fit).items()},
    }
    np.savez(path, **arrays)


def read_model(path: Path) -> SavedModel:
    """Read a model of this or an earlier format. A damaged file or a later format is refused."""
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
    survey = _unpack_survey(archive, header, version)
    if len(survey.values) <= fit.readings.rows.max():
        raise ValueError("its samples do not match its fit")
    return SavedModel(fit, survey, Origin(**header["origin"]))


def _unpack_survey(archive: np.lib.npyio.NpzFile, header: dict[str, Any], version: int) -> Survey:
    # The columns are x and y in the data's CRS, x and y in the model's, and the value.
    samples = np.asarray(archive["samples"], dtype=float)
    if samples.shape[1:] != (5,) or not np.isfinite(samples).all():
        raise ValueError("its samples do not match its fit")
    values = samples[:, 4]
    # Earlier formats kept less, so the values stand in for the rest.
    bounds = archive["bounds"] if version >= 2 else np.array([values, values])
    lines = archive["lines"] if version >= 2 else None
    extremes = archive["extremes"] if version >= 3 else np.array([values, values])
    if bounds.shape != (2, len(samples)) or (lines is not None and lines.shape != (len(samples),)):
        raise ValueError("its samples do not match their bounds or lines")
    if extremes.shape != bounds.shape:
        raise ValueError("its samples do not match their rows")
    floor, ceiling = header.get("possible", (None, None))
    return Survey(
        coordinates=samples[:, :2],
        planar=samples[:, 2:4],
        values=values,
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
        composition=_unpack_composition(archive, header.get("composition"), len(samples)),
    )


def _unpack_composition(
    archive: np.lib.npyio.NpzFile, entry: dict[str, Any] | None, sample_count: int
) -> Composition | None:
    if entry is None:
        return None
    substances = tuple(Substance(**substance) for substance in entry["substances"])
    bounds = archive["part_bounds"].astype(float)
    is_measured = archive["part_is_measured"].astype(bool)
    shape = (sample_count, len(substances))
    if bounds.shape != (2, *shape) or is_measured.shape != shape:
        raise ValueError("its samples do not match their substances")
    return Composition(entry["rule"], substances, bounds, is_measured)


def _has_merged_readings(counts: RowCounts) -> bool:
    """Formats 1 and 2 did not store this, but every reason for merging except one implies it."""
    return bool(set(counts.merged) - {_DUPLICATES_IN_FORMATS_1_AND_2})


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
        "has_merged_readings": _has_merged_readings(counts),
    }
