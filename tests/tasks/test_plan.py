import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pytest
from pyproj import Geod, Transformer
from scipy.spatial.distance import cdist, pdist

from riskmap.geo.crs import Frame
from riskmap.inputs.wanted.distances import in_metres
from riskmap.pipeline.candidates import thinned_grid
from tests.builders import crs, full_grid, save_raster
from tests.results import checksums, read_map, read_rows, read_summary

SITES = "out/next_samples.csv"
UTM = "EPSG:25832"


def numbers(path, *columns):
    return np.array([[float(row[name]) for name in columns] for row in read_rows(path)])


@pytest.fixture(scope="module")
def results():
    """Of the first run, since every project has the same survey."""
    return []


@pytest.fixture
def plan(riskmap, results, tmp_path_factory):
    """`riskmap plan` on a saved model, in a folder that holds it and its maps."""
    if not results:
        results.append(tmp_path_factory.mktemp("results"))
        riskmap("run job.yaml --out", results[0])
    shutil.copytree(results[0], "out")
    return lambda line, *more, **code: riskmap(f"plan job.yaml --model out/model.npz {line}", *more, **code)


def test_sites_come_in_order_of_value_and_leave_the_maps_alone(plan, riskmap):
    before = checksums()
    said = plan("--samples 8 --set output.report=true").stderr
    assert checksums().items() > before.items() and said.endswith("plan.html\n")
    rank, x, y, gain, total, chance = numbers(
        SITES, "rank", "x", "y", "expected_gain", "cumulative_gain", "p_ge_30"
    ).T
    assert rank.tolist() == list(range(1, 9)) and (np.diff(gain) <= 0).all() and gain[-1] > 0
    assert total == pytest.approx(gain.cumsum(), rel=1e-4)
    maps = np.array([read_map(f"out/conditional_{threshold}.tif") for threshold in (30, 50)])
    assert chance == pytest.approx(
        maps[0, ((5_701_000 - y) // 50).astype(int), ((x - 500_000) // 50).astype(int)]
    )

    facts = read_summary("out/plan.json")["plan"]
    assert facts["expected_brier_before"] == pytest.approx((maps * (1 - maps)).mean(), rel=1e-3)
    assert 1 - facts["expected_brier_after"] / facts["expected_brier_before"] == pytest.approx(
        total[-1], rel=1e-4
    )
    layer = pyogrio.read_dataframe("out/next_samples.gpkg")
    assert layer.crs == UTM and layer["expected_gain"].tolist() == gain.tolist()
    assert (layer.geometry.x.tolist(), layer.geometry.y.tolist()) == (x.tolist(), y.tolist())
    page = Path("out/plan.html").read_text(encoding="utf-8")
    assert page.count('data-key="site-8"') == 3 and "8 new samples should cut" in page

    riskmap("plan job.yaml --samples 8 --out fresh --threads 1")
    assert checksums("fresh")["next_samples.csv"] == checksums()["next_samples.csv"]


def test_falling_below_has_the_same_plan(plan):
    plan("--samples 4")
    above = numbers(SITES, "x", "y", "expected_gain", "p_ge_50")
    plan("--samples 4 --set direction=below")
    below = numbers(SITES, "x", "y", "expected_gain", "p_lt_50")
    assert below[:, :3] == pytest.approx(above[:, :3], rel=1e-5) and below[:, 3] == pytest.approx(
        1 - above[:, 3]
    )


def test_exposure_draws_the_sites_to_where_people_are(plan):
    people = np.zeros((10, 10), np.float32)
    people[:3] = 50
    save_raster("people.tif", people, UTM, 500_000, 5_701_000, 100)
    plan("--samples 5")
    assert numbers(SITES, "y").min() < 5_700_500
    plan("--samples 5 --set", "zones={path: zones.gpkg, weights: people.tif}")
    assert numbers(SITES, "y").min() > 5_700_600
    assert read_summary("out/plan.json")["plan"]["weighted_by"] == "exposure"


def test_min_distance_is_in_metres_and_counts_the_samples_too(plan):
    said = plan("--samples 100 --set plan.min_distance=90").stderr
    sites = numbers(SITES, "x", "y")
    assert min(pdist(sites).min(), cdist(sites, numbers("survey.csv", "x", "y")).min()) >= 90
    assert f"only {len(sites)} of the 100 sites" in said and "plan.min_distance leaves no room" in said
    assert "All 400 candidates lie within" in plan("--set plan.min_distance=500", code=2).stderr


def test_candidates_keep_their_columns_and_may_be_too_few(plan):
    to_degrees = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform
    places = {"0042": (500_250, 5_700_525), "<b>w2": (500_725, 5_700_275)}
    sampled = numbers("survey.csv", "x", "y")[0]
    rows = [
        "{},{:.13f},{:.13f},=1,a".format(name, *to_degrees(*xy))
        for name, xy in [*places.items(), ("old", sampled)]
    ]
    Path("sites.csv").write_text("\n".join(["id,lon,lat,Rank,fid", "lost,,,2,b", *rows]))
    result = plan("--set output.report=true --set", "plan.candidates={path: sites.csv, crs: 'EPSG:4326'}")
    for words in ("no site is planned there", "are left out: 1 of 3", "only 2 of the 30"):
        assert words in result.stderr
    found = {row["id"]: row for row in read_rows(SITES)}
    assert {name: (round(float(row["x"])), round(float(row["y"]))) for name, row in found.items()} == places
    assert (found["0042"]["Rank_input"], found["0042"]["fid_input"]) == ("'=1", "a")
    assert set(pyogrio.read_dataframe("out/next_samples.gpkg")["id"]) == set(places)
    page = Path("out/plan.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;w2" in page and "<b>w2" not in page


def test_a_sampled_place_is_known_in_rounded_degrees(plan):
    places = np.vstack([numbers("survey.csv", "x", "y"), numbers("survey.csv", "x", "y")[0] + (3, 0)])
    degrees = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform(*places.T)
    np.savetxt("sites.csv", np.column_stack(degrees), "%.5f", ",", header="lon,lat", comments="")
    assert "are left out: 80 of 81" in plan("--set plan.candidates=sites.csv").stderr
    assert numbers(SITES, "x", "y") == pytest.approx(places[-1:], abs=1)


def test_a_map_without_doubt_gets_no_sites(plan):
    assert (
        "none is proposed" in plan("-t 5000 --set output.report=true --set plan.candidates=wells.csv").stderr
    )
    assert read_rows(SITES) == [] and "No site is proposed" in Path("out/plan.html").read_text(
        encoding="utf-8"
    )


def test_a_batch_has_a_plan_for_each_column(riskmap):
    riskmap("plan job.yaml --value lead --value zinc --samples 3 --set", "thresholds={lead: 25, zinc: 190}")
    lead, zinc = (numbers(f"out/{name}/next_samples.csv", "x", "y") for name in ("lead", "zinc"))
    assert lead[:, 0].max() < 500_400 and zinc[:, 1].min() > 5_700_600
    assert "zinc/plan.json" in Path("out/plan.html").read_text(encoding="utf-8")


def test_covariates_reach_cells_and_candidates(riskmap):
    """Only on the low ground, a strip in the south, can the outcome be in doubt."""
    heights = np.random.default_rng(0).uniform(60, 100, (20, 20)).round()
    heights[15:] -= 60
    save_raster("height.tif", heights, UTM, 500_000, 5_701_000, 50)
    x, y = np.random.default_rng(1).uniform(1, 999, (2, 80))
    lead = heights[(20 - y / 50).astype(int), (x / 50).astype(int)] + 6 * np.sin(x / 90) * np.cos(y / 120)
    table = np.column_stack([x + 500_000, y + 5_700_000, lead])
    np.savetxt("survey.csv", table, "%.2f", ",", header="x,y,lead", comments="")
    line = "plan job.yaml -t 20 --samples 3 --set covariates.height=height.tif --set model.transform=none"
    riskmap(line)
    from_cells = numbers(SITES, "x", "y", "p_ge_20")
    assert from_cells[:, 1].max() < 5_700_300
    sites = np.vstack([[(600_000, 5_700_100), (500_525, 5_700_925)], from_cells[:, :2]])
    np.savetxt("sites.csv", sites, "%.1f", ",", header="x,y", comments="")
    said = riskmap(line, "--set", "plan.candidates=sites.csv").stderr
    assert "line 2: covariates.height has no value, so no site is planned there" in said
    assert numbers(SITES, "x", "y", "p_ge_20").tolist() == from_cells.tolist()


def test_the_page_says_which_value_of_a_column_the_plan_is_for(riskmap):
    x, y, depth = np.random.default_rng(1).uniform(1, 999, (3, 40))
    table = np.column_stack([x + 500_000, y + 5_700_000, depth, 20 + np.sin(x / 90) + depth / 999])
    np.savetxt("survey.csv", table, "%.2f", ",", header="x,y,depth,lead", comments="")
    depth_of_300 = "covariates.depth={column: depth, at: 300}"
    riskmap("plan job.yaml -t 20 --samples 2 --set output.report=true --set", depth_of_300)
    assert "Maps and areas are for depth = 300." in Path("out/plan.html").read_text(encoding="utf-8")


def test_a_thinned_grid_keeps_real_cells_and_their_covariates():
    grid = full_grid(UTM, 0, 1000, 10, 50, 41)
    grid.mapped[:, :7] = False
    grid.covariates["x"] = np.tile(5 + 10 * np.arange(41), (50, 1))
    thinned = thinned_grid(grid, most=120)
    assert 100 < thinned.mapped_count <= 120
    assert set(map(tuple, thinned.centres())) < set(map(tuple, grid.centres()))
    assert thinned.covariates["x"][thinned.mapped].tolist() == thinned.centres()[:, 0].tolist()


@pytest.mark.parametrize("data, model", [(4326, 4326), (4326, 5070), (2263, 2263)])
def test_distances_are_metres_whatever_the_crs(data, model):
    degrees, frame = np.array([[-74, 40.7], [-73.9, 40.75]]), Frame(crs(data), crs(model))
    true = Geod(ellps="WGS84").inv(*degrees.ravel())[2]
    assert pdist(in_metres(frame.project(degrees, crs(4326)), frame))[0] == pytest.approx(true, rel=1e-4)
