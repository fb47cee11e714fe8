"""The default fit, with every bandwidth chosen from the data, on the paper's 20 x 20 scenarios."""

import argparse
from collections.abc import Iterable
from functools import partial

import numpy as np

import riskmap
from benchmarks.paper import BY_SIDE
from benchmarks.scenarios import THRESHOLDS, Scenario, mean_and_error, on_every_core
from riskmap.arrays import Floats

CHUNKS = 8
"""The samples are shared among the cores in so many parts."""
VARIANCE_SCENARIOS = [
    *(Scenario(nugget=nugget, scale=scale) for scale in (0.3, 0.6) for nugget in (0, 0.2, 0.4, 0.8)),
    Scenario(trend=2, variance=2),
    *(Scenario(trend=3, variance=3, smoothness=nu) for nu in (0.25, 0.5, 1)),
]


def squared_errors(scenario: Scenario, seeds: Iterable[int]) -> Floats:
    """Give 100 times the mean squared error of the probabilities, as (seeds, THRESHOLDS)."""
    design = scenario.design(np.random.default_rng(0))
    errors = []
    for seed in seeds:
        values, truth = design.draw(np.random.default_rng([1, seed]))
        model = riskmap.fit(design.samples, values, threads=1)
        probabilities = model.exceedance(design.sites, THRESHOLDS, seed=seed)
        errors.append(100 * np.mean((probabilities - truth) ** 2, axis=0))
    return np.array(errors)


def variance_ratios(scenario: Scenario, samples: int) -> Floats:
    """Give the estimated over the true mean variance, before and after the correction, as (samples, 2)."""
    generator = np.random.default_rng(2)
    design = scenario.design(generator)
    true_variance = np.diag(design.covariance)[: len(design.samples)].mean()
    ratios = []
    for _ in range(samples):
        values = design.draw(generator)[0]
        model = riskmap.fit(design.samples, values, transform="none", threads=1)
        corrected = model.variance(design.samples).mean() / true_variance
        raw = corrected / model.describe()["bias_correction"]["variance_factor"]
        ratios.append([raw, corrected])
    return np.array(ratios)


def _print_errors(samples: int) -> None:
    seed_chunks = [range(first, samples, CHUNKS) for first in range(CHUNKS)]
    errors = np.vstack(list(on_every_core(partial(squared_errors, Scenario()), seed_chunks)))
    print("Mean squared error x 0.01")
    for threshold, mean, error, published in zip(
        THRESHOLDS, *mean_and_error(errors), BY_SIDE[20], strict=True
    ):
        print(f"  c = {threshold:.0f}: {mean:.3f} ± {error:.3f} (published {published:.2f})", flush=True)


def _print_variance_ratios(samples: int) -> None:
    print("Estimated over true mean variance")
    results = on_every_core(partial(variance_ratios, samples=samples), VARIANCE_SCENARIOS)
    for scenario, ratios in zip(VARIANCE_SCENARIOS, results, strict=True):
        raw, _ = mean_and_error(ratios[:, 0])
        corrected, error = mean_and_error(ratios[:, 1])
        name = (
            f"trend {scenario.trend}, variance {scenario.variance}, "
            f"c0 {scenario.nugget}, a {scenario.scale}, nu {scenario.smoothness}"
        )
        print(f"  {name:46} raw {raw:.2f}, corrected {corrected:.2f} ± {error:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--samples", type=int, default=400, help="for the errors; a fifth as many for each variance"
    )
    samples = parser.parse_args().samples
    _print_errors(samples)
    _print_variance_ratios(samples // 5)


if __name__ == "__main__":
    main()
