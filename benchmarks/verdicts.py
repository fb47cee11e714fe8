"""Do zones' confidence limits, verdicts, clean-ups and plans hold on sites that are known in every cell?

A site is 400 m square, with 40 x 40 cells and eight zones. Its 100 samples are random, or a third of them
follow up the highest values. The threshold is the site's true mean, so many zones are close to it.
"""

import argparse
import csv
import json
import logging
import tempfile
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyogrio.raw
import shapely
from scipy.spatial import KDTree

from benchmarks.scenarios import Scenario, mean_and_error, on_every_core
from riskmap.arrays import Floats, Integers
from riskmap.config.loading import load_config
from riskmap.pipeline.delivery import Request, deliver
from riskmap.pipeline.task import Task
from riskmap.tasks.cleanup import CleanupTask
from riskmap.tasks.plan import PlanTask
from riskmap.tasks.run import RunTask

PARTS = ("means", "cleanup", "plan")
SIDE = 400
CELL = 10
CELLS = (np.indices((SIDE // CELL,) * 2).reshape(2, -1).T + 0.5) * CELL
ZONES = [shapely.box(x, y, x + 100, y + 200) for x in range(0, SIDE, 100) for y in (0, 200)]
IN_ZONE = np.array([shapely.contains_xy(zone, *CELLS.T) for zone in ZONES])
SAMPLES = 100
FOLLOW_UPS = 33
ADDED = 30
CONFIDENCES = (0.95, 0.975)
# Each kind of site has this standard deviation of the logarithm, and this many spills.
KINDS = {"mild": (0.3, 0), "skewed": (1.0, 0), "very skewed": (1.7, 0), "spills": (0.5, 5)}


class Site(NamedTuple):
    """A simulated site, in a folder of its own."""

    truth: Floats
    sampled: Integers
    folder: Path

    @property
    def threshold(self) -> float:
        return float(f"{self.truth.mean():.3g}")

    def zone_means(self, values: Floats) -> Floats:
        return np.asarray(IN_ZONE @ values / IN_ZONE.sum(axis=1))

    def carry_out(self, task: Task, zones: dict[str, Any], more: Integers | None = None) -> dict[str, Any]:
        """Run a command with these keys under `zones`, on the samples and on `more` cells."""
        cells = self.sampled if more is None else np.union1d(self.sampled, more)
        table = np.column_stack([CELLS[cells], self.truth[cells]])
        np.savetxt(self.folder / "data.csv", table, "%.6g", ",", header="x,y,value", comments="")
        config = {
            "data": {"path": self.folder / "data.csv", "value": "value", "crs": "local"},
            "thresholds": [self.threshold],
            "grid": {"bounds": [0, 0, SIDE, SIDE], "resolution": CELL},
            "zones": {"path": self.folder / "zones.geojson", "crs": "local", **zones},
            "plan": {"samples": ADDED},
            "output": {"directory": self.folder / "out", "layers": [], "report": False},
        }
        return deliver(task, Request(load_config(config, []), threads=1))

    def column(self, file: str, name: str) -> np.ndarray:
        with (self.folder / "out" / file).open(encoding="utf-8-sig") as rows:
            return np.array([row[name] or "nan" for row in csv.DictReader(rows)])

    def verdicts(self, more: Integers | None = None) -> np.ndarray:
        self.carry_out(RunTask(), {}, more)
        return self.column("zones.csv", "verdict")


@cache
def _cholesky_factor() -> Floats:
    return np.linalg.cholesky(Scenario(variance=3, scale=0.35, nugget=0.2).covariance(CELLS / SIDE))


def simulate_site(kind: str, follows_up: bool, seed: int, folder: Path) -> Site:
    """Draw the truth and the samples, and write the zones."""
    generator = np.random.default_rng([seed, list(KINDS).index(kind), follows_up])
    spread, spill_count = KINDS[kind]
    truth = 30 * np.exp(spread * _cholesky_factor() @ generator.standard_normal(len(CELLS)))
    for centre in generator.uniform(0, SIDE, (spill_count, 2)):
        reach = np.linalg.norm(CELLS - centre, axis=1) / generator.uniform(15, 40)
        truth *= 1 + generator.uniform(5, 20) * np.exp(-(reach**2))
    sampled = generator.choice(len(CELLS), SAMPLES - FOLLOW_UPS * follows_up, replace=False)
    if follows_up:
        highest = sampled[np.argsort(-truth[sampled])[:6]]
        near = np.flatnonzero(KDTree(CELLS[highest]).query(CELLS)[0] < 4 * CELL)
        sampled = np.append(sampled, generator.choice(np.setdiff1d(near, sampled), FOLLOW_UPS, replace=False))
    features = [{"type": "Feature", "properties": {}, "geometry": zone.__geo_interface__} for zone in ZONES]
    (folder / "zones.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return Site(truth, sampled, folder)


def judge_means(site: Site) -> dict[str, float]:
    """Score the confidence limits of the zones' means, and the verdicts."""
    verdicts = site.verdicts()
    true = site.zone_means(site.truth)
    lower, upper, student = (
        site.column("zones.csv", name).astype(float) for name in ("mean_lcl", "mean_ucl", "student_limit")
    )
    wrong = np.where(true >= site.threshold, "pass", "fail")
    return {
        "lower holds": np.mean(lower <= true),
        "upper holds": np.mean(upper >= true),
        "upper / truth": np.median(upper / true),
        "Student's holds": np.mean(student >= true),
        "decided": np.mean(verdicts != "undecided"),
        "wrong": np.mean(verdicts == wrong),
    }


def judge_cleanup(site: Site) -> dict[str, float]:
    """Dig the footprints out of the truth."""
    scores = {"fail before": float(np.mean(site.zone_means(site.truth) >= site.threshold))}
    for confidence in CONFIDENCES:
        site.carry_out(CleanupTask(), {"confidence": confidence})
        _, _, outlines, _ = pyogrio.raw.read(site.folder / "out" / "cleanup.gpkg")
        is_dug = shapely.contains_xy(shapely.union_all(shapely.from_wkb(outlines)), *CELLS.T)
        scores[f"dug {confidence}"] = is_dug.mean()
        means_after = site.zone_means(site.truth * ~is_dug)
        scores[f"fail after {confidence}"] = float(np.mean(means_after >= site.threshold))
    return scores


def judge_plans(site: Site) -> dict[str, float]:
    """Take the planned samples, fit again, and count the zones that are then decided."""
    was_open = site.verdicts() == "undecided"
    wrong = np.where(site.zone_means(site.truth) >= site.threshold, "pass", "fail")
    scores = {"undecided": float(was_open.sum())}
    for name, zones in (("map", {}), ("verdicts", {"rule": "mean"})):
        plan = site.carry_out(PlanTask(), zones)["plan"]
        places = np.column_stack([site.column("next_samples.csv", axis).astype(float) for axis in "xy"])
        verdicts = site.verdicts(KDTree(CELLS).query(places)[1])
        scores[f"settled, {name}"] = np.sum(was_open & (verdicts != "undecided"))
        scores[f"open, {name}"] = np.sum(verdicts == "undecided")
        scores[f"wrong, {name}"] = np.sum(verdicts == wrong)
    scores["more settled"] = scores["settled, verdicts"] - scores["settled, map"]
    scores["fewer open"] = scores["open, map"] - scores["open, verdicts"]
    scores["promised"] = plan["expected_gain"] * plan["undecided_verdicts"]
    return scores


def one_site(case: tuple[str, bool, int], part: str) -> dict[str, float]:
    """Give the scores of one part of the study on one site."""
    logging.getLogger("riskmap").setLevel(logging.ERROR)
    judge = {"means": judge_means, "cleanup": judge_cleanup, "plan": judge_plans}[part]
    with tempfile.TemporaryDirectory() as folder:
        return judge(simulate_site(*case, Path(folder)))


def main() -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--surveys", type=int, default=12, help="for each kind of site and of sampling")
    options = parser.parse_args()
    cases = list(product(KINDS, (False, True), range(options.surveys)))
    for part in options.parts:
        results = list(on_every_core(partial(one_site, part=part), cases))
        scores = np.array([list(result.values()) for result in results])
        print(f"\n{part:12}{''.join(f'{name:>19}' for name in results[0])}")
        for name, rows in (*zip(KINDS, np.split(scores, len(KINDS)), strict=True), ("all", scores)):
            cells = (f"{mean:12.3f} ±{error:5.3f}" for mean, error in zip(*mean_and_error(rows), strict=True))
            print(f"{name:12}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
