"""One small survey, and ways to save and read it."""

import csv
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely

from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource
from riskmap.inputs.measured.survey import read_survey
from riskmap.messages import listening

FILES = Path(__file__).parent / "files"


class Said:
    """What a call gave, with the texts of the `notes` and `warnings` that came with it."""

    def __init__(self, result, messages):
        self.result, self.messages = result, messages
        self.notes = tuple(message.text for message in messages if not message.is_warning)
        self.warnings = tuple(message.text for message in messages if message.is_warning)

    def __len__(self):
        return len(self.result)

    def __bool__(self):
        return True

    def __getattr__(self, name):
        return getattr(self.result, name)


def said_by(function, *arguments, **keywords):
    with listening() as heard:
        result = function(*arguments, **keywords)
    return Said(result, [*heard, *getattr(result, "messages", ())])


def survey_of(source, *arguments, **keywords):
    return said_by(lambda: read_survey(read_records(source), source, *arguments, **keywords))


@pytest.fixture(scope="session")
def files():
    return FILES


@pytest.fixture(scope="session")
def read():
    def read(path, model_crs="auto", **settings):
        source = DataSource(path=path, **{"value": "lead", "crs": "EPSG:4326", **settings})
        return survey_of(source, model_crs)

    return read


@pytest.fixture(scope="session")
def clean(read):
    return read(FILES / "clean.csv")


@pytest.fixture(scope="session")
def assert_clean(clean):
    def assert_clean(survey):
        np.testing.assert_allclose(survey.planar, clean.planar, rtol=0, atol=0.01)
        np.testing.assert_array_equal(survey.values, clean.values)

    return assert_clean


@pytest.fixture
def rows():
    """The header site, lon, lat, lead and 90 rows, as text."""
    with (FILES / "clean.csv").open(newline="") as file:
        return list(csv.reader(file))


@pytest.fixture
def table(tmp_path):
    """Save rows, each a list of cells or a finished line."""

    def table(rows, separator=",", encoding="utf-8", name="table.csv"):
        lines = [row if isinstance(row, str) else separator.join(map(str, row)) for row in rows]
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding=encoding, newline="")
        return tmp_path / name

    return table


@pytest.fixture
def vector(tmp_path):
    """Save geometries and fields in the format that the name's suffix implies."""

    def vector(name, shapes, fields, crs="EPSG:4326", **options):
        kinds = {shape.geom_type for shape in shapes if shape is not None}
        arrays = [np.array(cells, object if isinstance(cells[0], str) else None) for cells in fields.values()]
        pyogrio.raw.write(
            tmp_path / name,
            shapely.to_wkb(shapes),
            arrays,
            list(fields),
            crs=crs,
            geometry_type=kinds.pop() if len(kinds) == 1 else "Unknown",
            **options,
        )
        return tmp_path / name

    return vector
