"""The CPU time of a fit with dozens of covariates, against the same fit without. It uses one core.

The survey is the hold-out case `europe_no2`, without its first fold.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import pandas as pd

from riskmap.arrays import Covariates
from riskmap.fitting.procedure import fit_model
from riskmap.model.settings import Settings
from riskmap.parallel.threads import use_threads

CASE, WITH_NOISE, FEW_SAMPLES = "europe_no2", 200, 60


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    case = json.loads((options.data / "cases" / "cases.json").read_text())[CASE]
    table = pd.read_csv(options.data / "cases" / f"{CASE}.csv").query("fold != 1")
    places, values = table[["x", "y"]].to_numpy(float), table["value"].to_numpy(float)
    classes = case.get("classes", [])
    real = {name: np.array(table[name], str if name in classes else float) for name in case["covariates"]}
    generator = np.random.default_rng(0)
    noise = {f"noise {number}": generator.normal(size=len(table)) for number in range(WITH_NOISE - len(real))}

    def seconds(covariates: Covariates, count: int) -> float:
        chosen = {name: column[:count] for name, column in covariates.items()}
        start = time.process_time()
        with use_threads(1):
            fit_model(places[:count], values[:count], Settings(), covariates=chosen)
        return time.process_time() - start

    fits = [({}, len(table)), (real, len(table)), (real | noise, len(table)), (real | noise, FEW_SAMPLES)]
    # The first fit also pays for the imports.
    seconds(real, FEW_SAMPLES)
    rounds = np.array([[seconds(*fit) for fit in fits] for _ in range(options.rounds)])
    medians = np.median(rounds, axis=0)
    for (covariates, count), median in zip(fits, medians, strict=True):
        print(
            f"{count} samples, {len(covariates)} covariates: {median:.1f} s, {median / medians[0]:.1f} times"
        )


if __name__ == "__main__":
    main()
