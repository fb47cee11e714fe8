"""The paper's simulation study: its four tables, with `preset: paper` and MASE bandwidths.

A mean misses if it lies above the published one by more than two standard errors and rounding. The paper
does not say whether its grid reaches the square's edge. Here it does, so one site is the very corner, to
which an irregular design extrapolates. Table 4 is therefore also scored without that site, and with all
sites at the centres of cells. A miss is explained if the same fits reach the published mean at the centres.

Exits with 1 if a miss is unexplained.
"""

import argparse
import sys
from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

import riskmap
from benchmarks.scenarios import THRESHOLDS, SamplingDesign, Scenario, mean_and_error, on_every_core
from riskmap.arrays import Floats
from riskmap.fitting.bandwidth import best_bandwidth
from riskmap.fitting.smoother import hat_matrix
from riskmap.validation.baselines import ClassicalKriging

Verdict = Literal["", "explained", "UNEXPLAINED"]

ROUNDING = 0.005
SMOOTHNESSES = (0.25, 0.5, 1.0)
SCALES = (0.3, 0.6, 0.9)
MIDDLE_THRESHOLD = 3
# These are the published mean squared errors (x 0.01). Those of BY_NUGGET are for the SCALES, and those of
# IRREGULAR for each variance and the SMOOTHNESSES, both at the middle threshold. The rest are by threshold.
BY_SIDE = {15: (0.35, 0.66, 0.11), 20: (0.29, 0.46, 0.08), 30: (0.21, 0.28, 0.05)}
BY_NUGGET = {0: (0.57, 0.51, 0.40), 0.2: (0.48, 0.46, 0.41), 0.4: (0.43, 0.43, 0.42), 0.8: (0.44, 0.43, 0.44)}
STATIONARY = {0.25: (0.22, 0.12, 0.02), 0.5: (0.23, 0.13, 0.03), 1.0: (0.17, 0.10, 0.03)}
INDICATOR_KRIGING = {0.25: (0.88, 0.60, 0.13), 0.5: (1.07, 0.73, 0.16), 1.0: (0.85, 0.56, 0.12)}
IRREGULAR = {
    1: ((0.50, 0.46, 0.39), (0.21, 0.18, 0.14), (0.23, 0.20, 0.16)),
    2: ((0.16, 0.14, 0.10), (0.09, 0.09, 0.09), (0.07, 0.07, 0.08)),
    3: ((0.12, 0.13, 0.11), (0.13, 0.15, 0.16), (0.12, 0.13, 0.15)),
}


class Row(NamedTuple):
    """One mean squared error that the paper publishes, and the scenario in which to reproduce it."""

    table: int
    label: str
    scenario: Scenario
    threshold: float
    published: float
    method: str = "riskmap"


def published_rows() -> list[Row]:
    """List every figure of the paper's four tables."""
    rows = []
    for side, means in BY_SIDE.items():
        for threshold, mean in zip(THRESHOLDS, means, strict=True):
            rows.append(Row(1, f"{side} x {side}", Scenario(side=side), threshold, mean))
    for nugget, means in BY_NUGGET.items():
        for scale, mean in zip(SCALES, means, strict=True):
            scenario = Scenario(nugget=nugget, scale=scale)
            rows.append(Row(2, f"c0 {nugget}, a {scale}", scenario, MIDDLE_THRESHOLD, mean))
    for nu in SMOOTHNESSES:
        scenario = Scenario(trend=3, variance=3, smoothness=nu)
        for method, means in (("riskmap", STATIONARY[nu]), ("indicator", INDICATOR_KRIGING[nu])):
            for threshold, mean in zip(THRESHOLDS, means, strict=True):
                rows.append(Row(3, f"nu {nu}, {method}", scenario, threshold, mean, method))
    for trend, by_variance in IRREGULAR.items():
        for variance, means in enumerate(by_variance, 1):
            for nu, mean in zip(SMOOTHNESSES, means, strict=True):
                scenario = Scenario(trend=trend, variance=variance, smoothness=nu, irregular=True)
                label = f"trend {trend}, variance {variance}, nu {nu}"
                rows.append(Row(4, label, scenario, MIDDLE_THRESHOLD, mean))
    return rows


def mase_bandwidths(design: SamplingDesign) -> tuple[Floats, Floats]:
    """Give the trend's and the variance's bandwidths with the least mean average squared error (MASE).

    They need the true mean and covariance, so only a simulation can have them.
    """
    points = design.samples
    count = len(points)

    def best(mean: Floats, covariance: Floats) -> Floats:
        def mase(bandwidth: Floats) -> float:
            hat = hat_matrix(points, bandwidth)
            squared_bias = np.sum((hat @ mean - mean) ** 2)
            variance = np.vdot(hat @ covariance, hat)
            return float(squared_bias + variance)

        return best_bandwidth(mase, points)

    covariance = design.covariance[:count, :count]
    trend_bandwidth = best(design.mean[:count], covariance)
    to_residuals = np.eye(count) - hat_matrix(points, trend_bandwidth)
    residual_covariance = to_residuals @ covariance @ to_residuals.T
    # The variance is smoothed from squared Gaussian residuals, which have this mean and covariance.
    variance_bandwidth = best(np.diag(residual_covariance), 2 * residual_covariance**2)
    return trend_bandwidth, variance_bandwidth


def squared_errors(scenario: Scenario, samples: int) -> dict[str, Floats]:
    """Give, for each method, 100 times the squared errors as (samples, sites, THRESHOLDS).

    An irregular design also has "centres": the errors of riskmap's same fits at the centres of cells.
    """
    generator = np.random.default_rng(0)
    design = scenario.design(generator)
    trend_bandwidth, variance_bandwidth = mase_bandwidths(design)
    site_count = len(design.sites)
    is_stationary = scenario.trend == scenario.variance == 3
    errors: dict[str, list[Floats]] = defaultdict(list)
    for seed in range(samples):
        if scenario.irregular:  # The places are new every time, but the bandwidths stay those of the first.
            design = scenario.design(generator, with_centres=True)
        values, truth = design.draw(generator)
        model = riskmap.fit(
            design.samples,
            values,
            preset="paper",
            trend_bandwidth=trend_bandwidth,
            variance_bandwidth=variance_bandwidth,
            threads=1,
        )
        found = model.exceedance(design.sites, THRESHOLDS, seed=seed) - truth
        errors["riskmap"].append(found[:site_count])
        if scenario.irregular:
            errors["centres"].append(found[site_count:])
        elif is_stationary:
            peer = ClassicalKriging(design.samples, design.sites)
            kriged = np.column_stack([peer.indicator_at(values, threshold) for threshold in THRESHOLDS])
            errors["indicator"].append(kriged - truth)
    return {method: 100 * np.array(found) ** 2 for method, found in errors.items()}


def verdict(row: Row, errors: dict[str, Floats]) -> Verdict:
    """Say whether a miss of the published mean is explained, or nothing if there is no miss.

    `errors` is what `squared_errors` gave for the row's scenario.
    """
    mean, error = _mean_and_error(row, errors[row.method])
    if row.method != "riskmap" or mean <= row.published + 2 * error + ROUNDING:
        return ""
    if "centres" not in errors:
        return "UNEXPLAINED"
    # There is no allowance for chance here, or a noisy sensitivity would explain anything.
    mean_at_centres, _ = _mean_and_error(row, errors["centres"])
    return "explained" if mean_at_centres <= row.published + ROUNDING else "UNEXPLAINED"


def _at_threshold(row: Row, errors: Floats) -> Floats:
    return errors[..., THRESHOLDS.tolist().index(row.threshold)]


def _mean_and_error(row: Row, errors: Floats) -> tuple[Floats, Floats]:
    return mean_and_error(_at_threshold(row, errors).mean(axis=1))


def _line(row: Row, errors: dict[str, Floats]) -> str:
    own = errors[row.method]
    at_threshold = _at_threshold(row, own)
    figures = [*_mean_and_error(row, own), np.median(at_threshold), at_threshold.std()]
    if "centres" in errors:
        mean_without_corner, _ = _mean_and_error(row, own[:, :-1])
        figures += [mean_without_corner, *_mean_and_error(row, errors["centres"])]
    start = f"{row.table:<6}{row.label:30}{row.threshold:2.0f}{len(own):10}{row.published:10.2f}"
    return start + "".join(f"{figure:10.3f}" for figure in figures)


def _study(task: tuple[Scenario, int]) -> dict[str, Floats]:
    return squared_errors(*task)


def _is_decided_by_the_corner(scenario: Scenario) -> bool:
    return scenario.irregular and scenario.trend == 1 and scenario.variance > 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--corner-samples", type=int, help="for the six rows that the corner site decides")
    parser.add_argument("--tables", type=int, nargs="+", default=[1, 2, 3, 4])
    options = parser.parse_args()
    rows = [row for table in options.tables for row in published_rows() if row.table == table]
    samples = {row.scenario: options.samples for row in rows}
    if options.corner_samples:
        for scenario in filter(_is_decided_by_the_corner, samples):
            samples[scenario] = options.corner_samples
    finished = on_every_core(_study, samples.items())
    columns = ("samples", "published", "mean", "s.e.", "median", "sd", "no corner", "centres", "s.e.")
    print("Squared errors x 0.01")
    print(f"{'table':6}{'scenario':30}{'c':>2}" + "".join(f"{column:>10}" for column in columns))
    results: dict[Scenario, dict[str, Floats]] = {}
    verdicts = []
    for row in rows:
        if row.scenario not in results:
            results[row.scenario] = next(finished)
        verdicts.append(verdict(row, results[row.scenario]))
        print(f"{_line(row, results[row.scenario])}  {verdicts[-1]}".rstrip(), flush=True)
    explained = verdicts.count("explained")
    unexplained = verdicts.count("UNEXPLAINED")
    print(
        f"{explained + unexplained} of {sum(row.method == 'riskmap' for row in rows)} means are above the "
        f"published ones: {explained} explained by the corner site, {unexplained} unexplained."
    )
    return int(unexplained > 0)


if __name__ == "__main__":
    sys.exit(main())
