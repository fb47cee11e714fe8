import csv

import numpy as np
import pytest

from riskmap.errors import InputError
from riskmap.formats.sources import DataSource, TargetSource
from riskmap.geo.crs import Frame, parse_crs
from riskmap.inputs.wanted.targets import read_targets
from riskmap.outputs.csv_output import write_csv
from riskmap.outputs.target_file import write_targets
from tests.reading import said_by


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.fixture
def targets_in(clean):
    """Give a function that reads a file of targets for the clean survey, with what was said."""
    return lambda path, data=None: said_by(
        read_targets, TargetSource(path=path), clean.frame, clean.planar, data
    )


@pytest.fixture
def written(tmp_path):
    """Give a function that writes targets with made-up probabilities, and returns the file's rows."""

    def written(targets):
        write_targets(tmp_path / "targets.csv", targets, {"p_ge_20": np.arange(len(targets.planar)) / 4})
        return rows_of(tmp_path / "targets.csv")

    return written


@pytest.mark.parametrize(
    "name", ["clean.csv", "same_workbook.xlsx", "same_multipoint_z.gpkg", "same_numbers_as_text.geojson"]
)
def test_a_target_at_a_sample_lands_exactly_on_it(name, files, clean, targets_in, written):
    targets = targets_in(files / name)
    assert set(map(tuple, targets.planar)) == set(map(tuple, clean.planar)) and not targets.warnings
    first = written(targets)[1]
    assert first[0] == "0000" and {"8.37506", "49.81522"} < set(first)


def test_every_row_comes_back_in_order_and_unchanged(table, targets_in, written):
    rows = [
        ["id", "lon", "lat", "depth"],
        ["0042", "8,30", "50,0", "-1,50"],
        ["no place", "", "NA", "1e-3"],
        ["Mühle, old", "8°18'E", "50°N", "007"],
        ["typo", "8,3", "500", "-2"],
        ["later", "tbd", "tbd", ""],
        ["last", "", "", ""],
    ]
    targets = targets_in(table(rows, ";"))
    added = ["p_ge_20", "0", "", "0.25", "", "", ""]
    assert written(targets) == [[*row, cell] for row, cell in zip(rows, added, strict=True)]
    assert "line 6, column 'lon': 'tbd'" in targets.warnings[0] and "lines 3, 5, 6, 7" in targets.warnings[-1]


def test_an_earlier_result_can_serve_as_targets(table, targets_in, written):
    targets = targets_in(table(["lon,lat,p_ge_20", "8.3,50,0.9"]))
    assert written(targets) == [["lon", "lat", "p_ge_20_input", "p_ge_20"], ["8.3", "50", "0.9", "0"]]


@pytest.mark.parametrize("header", ["a,b", "lon,lat"])
def test_columns_default_to_those_of_the_data_and_then_to_usual_names(header, table, clean, targets_in):
    data = DataSource(path="data.csv", value="lead", x="a", y="b")
    targets = targets_in(table([header, clean.coordinates[0].tolist()]), data)
    np.testing.assert_array_equal(targets.planar, clean.planar[:1])


def test_longitude_and_latitude_beside_projected_data(table):
    utm = parse_crs("EPSG:32632")
    samples = np.array([[4e5, -1e5], [6e5, 1e5]])
    targets = said_by(read_targets, TargetSource(path=table(["lon,lat", "9,0"])), Frame(utm, utm), samples)
    np.testing.assert_allclose(targets.planar, [[5e5, 0]], atol=1e-6)
    assert "EPSG:4326" in targets.notes[0]


def test_misplaced_targets_are_named(files, table, targets_in):
    assert "swapped" in targets_in(table(["lon,lat", "50,8.3"])).warnings[0]
    assert "line 3: the coordinates are far" in targets_in(table(["lon,lat", "8.3,50", "0,0"])).warnings[0]
    with pytest.raises(InputError, match=r"metres.*targets.crs"):
        targets_in(files / "refuse_metres_as_degrees.csv")
    with pytest.raises(InputError, match="no place on Earth"):
        said_by(read_targets, TargetSource(path=files / "same_zipped.shp.zip"), Frame(None, None), np.eye(2))


def test_formulas_are_neutralised_and_numbers_are_not(tmp_path):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "-e1"]
    plain = ["-1.5", "+3", "-1e-3", "-8°22'30\"", "-", "a=b", "line\rbreak"]
    write_csv(tmp_path / "a.csv", formulas, [plain, [-0.5, np.float64(0.1), 7, np.nan, None]])
    assert rows_of(tmp_path / "a.csv") == [
        ["'" + text for text in formulas],
        plain,
        ["-0.5", "0.1", "7", "", ""],
    ]
