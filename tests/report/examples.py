"""Made-up results for the pages. The probability of the first threshold rises from west to east."""

import numpy as np
from shapely import box

from riskmap.codes import Code
from riskmap.geo.areas import CellAreas
from riskmap.inputs.wanted.zone_weights import weigh_zones
from riskmap.messages import Message
from riskmap.outputs.hotspot_file import HOTSPOT, Hotspots
from riskmap.report.content import Maps, ModelFacts, Provenance, RunReport, Samples, Subject, TargetRisk
from riskmap.report.preview import Preview
from riskmap.risk.extrapolated_share import ExtrapolationTally
from riskmap.risk.extrapolation import Cause, Reason
from riskmap.validation.scores import RareForecasts, Scores, Validation
from riskmap.validation.value_errors import ErrorScores
from tests.builders import full_grid, polygons, zone_table

LAYERS = ("conditional", "unconditional", "trend", "variance", "extrapolated")


def example_grid():
    grid = full_grid(28992, 150_000, 460_000, 100, 60, 100)
    grid.mapped[:10, :10] = False
    return grid


def example_maps(grid, threshold_count, layers=LAYERS):
    preview = Preview(grid, threshold_count)
    lattice, fading = grid.lattice, 1 / np.arange(1, threshold_count + 1)
    for block in grid.blocks():
        east, south = (lattice.in_cells(block.centres()) / (lattice.columns, lattice.rows)).T
        risk = east[:, None] * fading
        values = dict(zip(LAYERS, [risk, risk / 2, 100 * south, 0 * east + 4, east > 0.8], strict=True))
        for name in layers:
            preview.add(block, name, values[name])
    area = sum(map(np.sum, map(CellAreas(lattice).of, grid.blocks())))
    expected = area * fading / 2 if "conditional" in layers else None
    tally = ExtrapolationTally()
    tally.add(area * np.array([0.8, 0.2]), {Cause(Reason.DISTANCE): np.array([False, True])}, None)
    return Maps(preview, area, tally, expected, expected)


def example_zones(grid, thresholds, names=("West", "East", "Abroad")):
    west, south, east, north = grid.lattice.bounds
    middle = (west + east) / 2
    shapes = [box(west, south, middle, north), box(middle, south, east, north), box(0, 0, 9, 9)]
    mean = np.array([[0.25], [0.75], [np.nan], [0.5]]) / np.arange(1, len(thresholds) + 1)
    statistics = {"fraction_mean": mean, "fraction_q05": 0.8 * mean, "fraction_q95": 1.2 * mean}
    weights = weigh_zones(grid, polygons(shapes, grid.crs, names))
    return zone_table(weights, thresholds, statistics | {"p_any": mean**0.1, "p_mean": mean})


def example_hotspots(grid, thresholds):
    """Two in the east at the first threshold, and none at the others."""
    shapes = [box(158_000, 454_500, 160_000, 456_000), box(156_000, 459_000, 156_500, 459_500)]
    spots = np.array([(shape.area / 1e6, 0.8, 0.95, 5, 4, shape.wkb) for shape in shapes], HOTSPOT)
    return Hotspots(0.5, grid.crs, thresholds, [spots, *[spots[:0]] * (len(thresholds) - 1)])


def example_validation(thresholds, method="leave_one_out", skill=0.4, **peer_skills):
    def scores(skill, coverage):
        bins = [{"forecast": p, "observed": p**1.2, "count": 20} for p in (0.1, 0.5, 0.9)]
        return Scores(
            [0.2 * (1 - skill)] * len(thresholds),
            [skill] * len(thresholds),
            None,
            coverage,
            bins,
            [0.4] * len(thresholds),
            RareForecasts(500, 1.2, 2),
            [0.5 + skill / 2] * len(thresholds),
            ErrorScores(-0.25, 10 * (1 - skill), 0.02, 1.1, 0),
        )

    forecasters = {"riskmap": scores(skill, {"50": 0.5, "80": 0.7, "90": 0.75}), "base_rate": scores(0, {})}
    forecasters |= {name: scores(value, {}) for name, value in peer_skills.items()}
    return Validation(method, 100, list(thresholds), [0.3] * len(thresholds), forecasters)


def example_targets(samples, threshold_count):
    probabilities = np.repeat([[0.2], [0.9], [np.nan]], threshold_count, axis=1)
    return TargetRisk(["0042", "well 7", "nowhere"], samples.coordinates[:3], samples.crs, probabilities)


def example_report(grid=None, thresholds=(20, 50.5), sample_count=100):
    grid, rng = grid or example_grid(), np.random.default_rng(0)
    bounds = grid.lattice.bounds
    places = rng.uniform(bounds[:2], bounds[2:], (sample_count, 2))
    lags = np.linspace(100, 8000, 20)
    curves = dict.fromkeys(
        ("residual_pilot", "corrected_pilot", "residual", "corrected"), 1 - np.exp(-lags / 2e3)
    )
    description = {
        "preset": "default",
        "scale": "log(value + 0.5)",
        "bandwidths": {"trend": [[4000, 0], [0, 3000]], "variance": None, "variogram": 500},
        "anisotropy": None,
        "bias_correction": {"rounds": 2, "variance_factor": 1.2},
        "variogram": {"nugget": 0.1, "practical_range": 6000},
    }
    rows = {"read": 103, "dropped: no value": 3}
    values = np.linspace(1, 100, sample_count)
    return RunReport(
        Subject("lead", "soil.csv", thresholds),
        Samples(places, grid.crs, values, np.array([values] * 2), lambda row: f"{values[row]:.8g}"),
        ModelFacts(description, {"lag": lags, **curves}, "metre"),
        Provenance(
            rows,
            {"bootstrap": {"B": 1000}},
            [Message(Code.MISSING_VALUE_CODE, "warning", "Row 7 looks like a sentinel.")],
            "0" * 64,
        ),
        example_validation(thresholds),
        example_maps(grid, len(thresholds)),
        example_zones(grid, thresholds),
        map_skill=example_validation(thresholds).forecasters["riskmap"].skill,
    )
