"""How often the 90% interval for a zone's share above a threshold holds the true share.

Fields are simulated on a 48 x 48 grid and sampled at some of its cells' corners. The zones are the whole
map and its four quarters, and the thresholds are the field's median and 80th percentile in the long run.
"""

import argparse
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

import riskmap
from benchmarks.scenarios import TRENDS, Scenario, mean_and_error, on_every_core
from riskmap.arrays import Floats

SIDE = 48
POINTS = 200
REPLICATES = 300
CELLS = (np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5) / SIDE
CORNERS = np.indices((SIDE + 1, SIDE + 1)).reshape(2, -1).T / SIDE
FIELDS = {
    "trend": Scenario(trend=1, variance=2, scale=0.3),
    "flat": Scenario(trend=3, variance=3, scale=0.6),
    "noisy": Scenario(trend=2, variance=3, scale=0.15, nugget=0.5),
    "covariate": Scenario(trend=3, variance=3, scale=0.3),  # plus a curved effect of another such field
}


class Case(NamedTuple):
    field: str
    skewed: bool
    clustered: bool


def sample_places(clustered: bool, generator: np.random.Generator) -> np.ndarray:
    """Corners picked evenly at random, or with about two thirds of them in five clusters."""
    density = np.ones(len(CORNERS))
    if clustered:
        gaps = np.linalg.norm(CORNERS[:, None] - generator.random((5, 2)), axis=2)
        density += 25 * np.exp(-((gaps / 0.08) ** 2)).sum(axis=1)
    return generator.choice(len(CORNERS), POINTS, replace=False, p=density / density.sum())


@cache
def _truth(field: str) -> tuple[Floats, Floats]:
    places = np.vstack([CELLS, CORNERS])
    return TRENDS[FIELDS[field].trend](*places.T), np.linalg.cholesky(FIELDS[field].covariance(places))


def zone_intervals(replicates: Floats, zones: Floats, thresholds: Floats) -> Floats:
    """The 5% and 95% quantiles of each zone's share, as in zones.csv."""
    shares = zones @ (replicates >= thresholds[:, None, None]) / zones.sum(axis=1, keepdims=True)
    return np.quantile(shares, [0.05, 0.95], axis=2).transpose(0, 2, 1)


def hits(case: Case, surveys: int) -> Floats:
    """For each survey, the share of intervals that hold the truth: all zones, map, quarters and cells."""
    generator = np.random.default_rng([list(FIELDS).index(case.field), case.skewed, case.clustered])
    mean, factor = _truth(case.field)
    fields = (mean[:, None] + factor @ generator.standard_normal((len(mean), surveys))).T
    if has_covariate := case.field == "covariate":
        heights = factor @ generator.standard_normal((len(mean), surveys))
        fields += (heights + np.sin(2 * heights) / 2).T
    fields = np.exp(fields) if case.skewed else fields
    thresholds = np.quantile(fields, [0.5, 0.8])
    quarter = (CELLS > 0.5) @ [2, 1]
    zones = np.vstack([np.ones(len(CELLS)), quarter == np.arange(4)[:, None]])
    held = []
    for seed, field in enumerate(fields):
        chosen = sample_places(case.clustered, generator)
        there = {"height": heights[: len(CELLS), seed]} if has_covariate else None
        here = {"height": heights[len(CELLS) + chosen, seed]} if has_covariate else None
        model = riskmap.fit(CORNERS[chosen], field[len(CELLS) + chosen], covariates=here, threads=1)
        least, most = model.quantiles(CELLS, [0.05, 0.95], covariates=there).T
        cells = (least <= field[: len(CELLS)]) & (field[: len(CELLS)] <= most)
        low, high = zone_intervals(
            model.simulate(CELLS, REPLICATES, seed, covariates=there), zones, thresholds
        )
        share = zones @ (field[: len(CELLS), None] >= thresholds) / zones.sum(axis=1, keepdims=True)
        inside = (low - 1e-6 <= share) & (share <= high + 1e-6)
        held.append([inside.mean(), inside[0].mean(), inside[1:].mean(), cells.mean()])
    return np.array(held)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=100, help="for each case")
    parser.add_argument("--fields", nargs="+", choices=FIELDS, default=FIELDS)
    options = parser.parse_args()
    cases = [Case(*combination) for combination in product(options.fields, (False, True), (False, True))]
    columns = "".join(f"{name:>14}" for name in ("all zones", "whole map", "quarters", "cells"))
    print(f"{'field':10}{'values':10}{'sampling':11}{columns}")
    for case, held in zip(cases, on_every_core(partial(hits, surveys=options.surveys), cases), strict=True):
        shares = "".join(
            f"{mean:8.1%} ±{error:4.1%}" for mean, error in zip(*mean_and_error(held), strict=True)
        )
        values, sampling = "skewed" if case.skewed else "Gaussian", "clustered" if case.clustered else "even"
        print(f"{case.field:10}{values:10}{sampling:11}{shares}", flush=True)


if __name__ == "__main__":
    main()
