"""The default fit, with every bandwidth chosen from the data, on the paper's 20 x 20 scenarios."""

import argparse
from collections.abc import Iterable
from functools import partial

import numpy as np

import riskmap
from benchmarks.paper import BY_SIDE
from benchmarks.scenarios import THRESHOLDS, Scenario, mean_and_error, on_every_core
from riskmap.arrays import Floats

VARIANCE_SCENARIOS = [
    *(Scenario(nugget=nugget, scale=scale) for scale in (0.3, 0.6) for nugget in (0, 0.2, 0.4, 0.8)),
    Scenario(trend=2, variance=2),
    *(Scenario(trend=3, variance=3, smoothness=nu) for nu in (0.25, 0.5, 1)),
]


def squared_errors(scenario: Scenario, seeds: Iterable[int]) -> Floats:
    """100 times the mean squared error of each sample's probabilities, as (samples, THRESHOLDS)."""
    design, errors = scenario.design(np.random.default_rng(0)), []
    for seed in seeds:
        values, truth = design.draw(np.random.default_rng([1, seed]))
        chances = riskmap.fit(design.samples, values, threads=1).exceedance(
            design.sites, THRESHOLDS, seed=seed
        )
        errors.append(100 * np.mean((chances - truth) ** 2, axis=0))
    return np.array(errors)


def variance_ratios(scenario: Scenario, samples: int) -> Floats:
    """Estimated over true mean variance, before and after the correction, as (samples, 2)."""
    generator = np.random.default_rng(2)
    design, ratios = scenario.design(generator), []
    truth = np.diag(design.covariance)[: len(design.samples)].mean()
    for _ in range(samples):
        model = riskmap.fit(design.samples, design.draw(generator)[0], transform="none", threads=1)
        corrected = model.variance(design.samples).mean() / truth
        ratios.append([corrected / model.describe()["bias_correction"]["variance_factor"], corrected])
    return np.array(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--samples", type=int, default=400, help="for the errors; a fifth as many for each variance"
    )
    samples = parser.parse_args().samples
    parts = on_every_core(
        partial(squared_errors, Scenario()), (range(first, samples, 8) for first in range(8))
    )
    print("Mean squared error x 0.01")
    for row in zip(THRESHOLDS, *mean_and_error(np.vstack(list(parts))), BY_SIDE[20], strict=True):
        print("  c = {:.0f}: {:.3f} ± {:.3f} (published {:.2f})".format(*row), flush=True)
    print("Estimated over true mean variance")
    results = on_every_core(partial(variance_ratios, samples=samples // 5), VARIANCE_SCENARIOS)
    for s, ratios in zip(VARIANCE_SCENARIOS, results, strict=True):
        (raw, corrected), (_, error) = mean_and_error(ratios)
        name = f"trend {s.trend}, variance {s.variance}, c0 {s.nugget}, a {s.scale}, nu {s.smoothness}"
        print(f"  {name:46} raw {raw:.2f}, corrected {corrected:.2f} ± {error:.2f}", flush=True)


if __name__ == "__main__":
    main()
