"""With `output.show_samples: false`, every file of every command is searched for the samples."""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from scipy.spatial import KDTree

from tests.builders import save_raster
from tests.results import read_map, read_rows, read_summary

WEST, SOUTH = 512_000, 5_731_000
JOB = """
data: {path: wells.csv, value: [lead, zinc], combine: max, crs: "EPSG:25832", nodata: [7654.321]}
thresholds: [40, 90000]
covariates: {height: {path: height.tif}}
zones: {path: zones.gpkg, rule: mean}
targets: {path: homes.csv}
bootstrap: {B: 200}
grid: {resolution: 25}
plan: {samples: 3}
validation: {folds: 2}
output:
  layers: [conditional, unconditional, trend, variance, mean, median, quantiles, classes,
    hotspots, extrapolated]
  context: zones.gpkg
"""
COMMANDS = ("run", "validate", "plan", "cleanup", "simulate --replicates 3")
PUBLIC = "--set output.show_samples=false"
WILD_ROW = 17


@pytest.fixture
def wells(project):
    """Return the rows (x, y, lead). Their digits are so many that no other number has them by chance."""
    random = np.random.default_rng(3)
    east, north = random.uniform(0, 1000, (2, 90))
    lead = np.exp(2.5 + east / 700 + 0.5 * np.sin(north / 120) + random.normal(0, 0.15, 90))
    lead[WILD_ROW] = 48_213.7
    table = np.column_stack([WEST + east, SOUTH + north, lead + 0.000137]).round(6)
    rows = [f"owner{n},{x},{y},{value},{value / 3:.5f}" for n, (x, y, value) in enumerate(table)]
    rows += ["owner90,512345.678912,5731456.789123,7654.321,7654.321", "owner91,,,55.443322,1"]
    Path("wells.csv").write_text("\n".join(["owner,x,y,lead,zinc", *rows]))
    Path("homes.csv").write_text(
        f"id,x,y\nh1,512100,5731100\nh2,{table[5, 0]},{table[5, 1]}\nh3,512900,5731500"
    )
    edges = (0, 30, 500, 1000)
    shapes = [shapely.box(WEST + edges[n], SOUTH, WEST + edges[n + 1], SOUTH + 1000) for n in range(3)]
    geopandas.GeoDataFrame({"name": list("abc")}, geometry=shapes, crs=25832).to_file("zones.gpkg")
    height = 100 + np.indices((40, 40))[1] + random.normal(0, 5, (40, 40))
    save_raster(project / "height.tif", height, 25832, WEST - 500, SOUTH + 1500, 50)
    Path("job.yaml").write_text(JOB)
    return table


def text_and_numbers(path):
    """Return all the text that a file holds, and the numbers that it holds in binary."""
    if path.suffix == ".tif":
        with rasterio.open(path) as raster:
            return repr([raster.tags(), raster.tags(1), raster.descriptions]), np.array(raster.bounds)
    if path.suffix == ".gpkg":
        with closing(sqlite3.connect(path)) as database:
            dump = re.sub(r"X'[0-9A-F]*'", "", "\n".join(database.iterdump()))
        return dump, geopandas.read_file(path).get_coordinates().to_numpy().ravel()
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return "", np.concatenate([array.ravel() for array in arrays.values() if array.dtype == float])
    return re.sub(r"base64,[\w+/=]+", "", path.read_text(encoding="utf-8")), np.empty(0)


def leaks(folder, table):
    """Return what each file gives away."""
    secrets = np.array([*table.ravel(), 512345.678912, 7654.321, 55.443322])
    found = {}
    for path in filter(Path.is_file, Path(folder).rglob("*")):
        text, binary = text_and_numbers(path)
        # A secret counts as found to six digits, or to a centimetre.
        written = re.findall(r"\d[\d,]*\.\d+", text) + re.findall(r"\d+\.\d+", text)
        numbers = np.append([float(number.replace(",", "")) for number in written], binary)
        is_secret = (np.abs(numbers[:, None] - secrets) <= np.minimum(1e-6 * secrets, 0.01)).any(axis=1)
        words = re.findall(r"owner\d+|\b(?:lines?|rows?) \d+|\b48,?21[34]\b|Sample,|h0M", text)
        folders = [name for name in (str(Path.cwd()), Path.cwd().name) if name in text]
        if given_away := [*numbers[is_secret].tolist(), *words, *folders]:
            found[path.relative_to(folder).as_posix()] = given_away[:3]
    return found


def test_no_file_of_any_command_holds_a_sample(riskmap, wells, project):
    said = "".join(riskmap(f"{command} {project / 'job.yaml'} {PUBLIC}").stderr for command in COMMANDS)
    assert leaks("out", wells) == {}
    written = {path.name for path in Path("out").iterdir()}
    assert {"report.html", "validation.html", "plan.html", "cleanup.html", "hotspots.gpkg"} < written
    assert not {"model.npz", "validation.csv"} & written

    # The terminal still says everything, and the files still say that there was a warning.
    assert f"line {WILD_ROW + 2} (48213.7" in " ".join(said.split())
    summary = read_summary()
    assert "wild-value" in [message["code"] for message in summary["messages"]]
    assert summary["drivers"][0]["drivers"][0]["substance"] == "lead"
    assert [row["id"] for row in read_rows("out/targets.csv")] == ["h1", "h3"]


def test_the_search_finds_the_samples_where_they_are_shown(riskmap, wells):
    for command in COMMANDS:
        riskmap(f"{command} job.yaml")
    holding_samples = {
        "model.npz",
        "summary.json",
        "zones.csv",
        "zones.gpkg",
        "targets.csv",
        "validation.csv",
    }
    pages = {"report.html", "validation.html", "plan.html", "cleanup.html"}
    assert holding_samples | pages <= set(leaks("out", wells))

    result = riskmap(f"plan job.yaml {PUBLIC}")
    assert "still holds results that show the samples" in " ".join(result.stderr.split())
    assert "other data or settings" not in " ".join(result.stderr.split())
    riskmap(f"run job.yaml --model out/model.npz {PUBLIC}", code=2)
    riskmap(f"run job.yaml --model out/model.npz --out public {PUBLIC}")
    assert leaks("public", wells) == {}
    riskmap(f"run job.yaml {PUBLIC}")
    assert leaks("out", wells) == {}


def test_fit_and_targets_that_are_the_samples_are_refused(riskmap):
    assert "holds every sample" in riskmap(f"fit job.yaml {PUBLIC}", code=2).stderr
    assert (
        "Every target lies at a sample"
        in riskmap(f"run job.yaml --set targets=survey.csv {PUBLIC}", code=2).stderr
    )
    assert not Path("out").exists()


def test_a_batch_withholds_its_errors_its_constants_and_earlier_results(riskmap, wells):
    def write(bad_cell):
        rows = [
            f"{x},{y},{value},12.3457,{bad_cell if n == 3 else value}"
            for n, (x, y, value) in enumerate(wells)
        ]
        Path("wells.csv").write_text("\n".join(["x,y,lead,flat,zinc", *rows]))

    Path("job.yaml").write_text(
        'data: {path: wells.csv, value: [lead, flat, zinc], crs: "EPSG:25832"}\n'
        "thresholds: [40]\ngrid: {resolution: 50}"
    )
    write(20)
    riskmap("run job.yaml --threads 1")
    write("owner3")
    result = riskmap(f"run job.yaml --threads 1 {PUBLIC}", code=2)
    assert "owner3" in result.stderr and "12.3457" in result.stderr
    assert [entry["status"] for entry in read_summary()["batch"]] == ["ok", "constant", "refused"]
    assert leaks("out", np.append(wells, 12.3457)) == {}
    assert "All values are equal" in Path("out/index.html").read_text(encoding="utf-8")


def test_few_samples_keep_their_statistics(riskmap, wells):
    line = "run job.yaml --set grid.mask=zones.gpkg -t 20 -t 40 -t 55"
    riskmap(f"{line} --out private")
    riskmap(f"{line} {PUBLIC}")
    pairs = list(zip(read_rows("private/zones.csv"), read_rows("out/zones.csv"), strict=True))
    assert {int(private["samples"]) < 5 for private, _ in pairs} == {True, False}
    for private, public in pairs:
        assert public["samples"] == (private["samples"] if int(private["samples"]) >= 5 else "")
        assert public["sample_max"] == public["student_limit"] == ""
        assert public["verdict"] == private["verdict"]
    private, public = (geopandas.read_file(f"{folder}/hotspots.gpkg") for folder in ("private", "out"))
    assert set(private["samples"] < 5) == {True, False}
    for name in ("samples", "samples_past_limit"):
        np.testing.assert_array_equal(public[name], private[name].where(private["samples"] >= 5))


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("scheme", ["pointwise", "joint"])
def test_a_cell_at_a_sample_is_not_certain_and_the_others_stay_as_they_are(riskmap, scheme, noise):
    random = np.random.default_rng(0)
    rows, columns = np.divmod(random.choice(400, 70, replace=False), 20)
    lead = 30 + 6 * np.sin(rows / 3) * np.cos(columns / 4) + random.normal(0, noise, 70)
    lead[0] = 30.001
    table = np.column_stack([500_025 + 50 * columns, 5_700_975 - 50 * rows, lead])
    np.savetxt("survey.csv", table, "%.10g", ",", header="x,y,lead", comments="")
    line = f"run job.yaml -t 30 --set bootstrap.scheme={scheme} --set output.layers=[conditional,median]"
    riskmap(f"{line} --out private")
    riskmap(f"{line} {PUBLIC}")
    private, public = read_map("private/conditional_30.tif"), read_map("out/conditional_30.tif")
    assert private[rows[0], columns[0]] == 1
    assert 0.02 < public[rows[0], columns[0]] < 0.98
    assert np.median(np.abs(read_map("private/median.tif")[rows, columns] - lead)) < 1e-5
    assert np.median(np.abs(read_map("out/median.tif")[rows, columns] - lead)) > 1e-4
    public[rows, columns] = private[rows, columns]
    assert np.abs(public - private).max() < (0.01 if scheme == "pointwise" else 0.2)


@pytest.mark.parametrize("system", ["EPSG:25832", "EPSG:4326"])
def test_the_outline_of_the_map_does_not_follow_the_outermost_sample(riskmap, system):
    def mapped(shift):
        places = np.random.default_rng(0).uniform(5, 995, (80, 2))
        places[:2] = [(-30 - shift, 450), (1030 + shift, 550)]
        lead = 20 + places[:, 0] / 30 + np.sin(places[:, 1])
        points = geopandas.GeoSeries.from_xy(*(places + np.array([WEST, SOUTH])).T, crs=25832).to_crs(system)
        table = np.column_stack([points.x, points.y, lead])
        np.savetxt("survey.csv", table, "%.12g", ",", header="x,y,lead", comments="")
        Path("job.yaml").write_text(
            f'data: {{path: survey.csv, value: lead, crs: "{system}"}}\nthresholds: [30]'
        )
        riskmap(f"run job.yaml {PUBLIC} --set grid.shape=[90,90] --set output.layers=[extrapolated]")
        with rasterio.open("out/extrapolated.tif") as raster:
            assert (
                not raster.read(1, masked=True)
                .mask[rasterio.transform.rowcol(raster.transform, *table[:, :2].T)]
                .any()
            )
            return raster.read(1), np.array(raster.bounds)

    (before, bounds_before), (after, bounds_after) = mapped(0), mapped(9)
    np.testing.assert_allclose(after, before)
    np.testing.assert_allclose(bounds_after, bounds_before, rtol=1e-9)


def test_fine_cells_are_warned_of_and_the_advice_ends_the_warning(riskmap):
    def warning(resolution, *more):
        riskmap(f"run job.yaml --set grid.resolution={resolution}", *more)
        messages = json.loads(Path("out/summary.json").read_text())["messages"]
        return next((one["text"] for one in messages if one["code"] == "traceable-samples"), None)

    places = np.array([[float(row["x"]), float(row["y"])] for row in read_rows("survey.csv")])
    to_neighbour = np.median(KDTree(places).query(places, k=2)[0][:, 1])
    advised = float(re.search(r"to about ([\d.]+),", warning(10, *PUBLIC.split()))[1])
    assert advised == pytest.approx(to_neighbour, rel=0.05)
    assert warning(advised, *PUBLIC.split()) is None
    assert warning(10) is None
