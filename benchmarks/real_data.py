"""Score riskmap's defaults beside gstat on the classic surveys that come with gstat. It uses one core.

It needs R with the packages gstat and sp, such as Debian's r-cran-gstat. Every method predicts the same
held-out measurements from the same training samples. The score is the Brier score, averaged over thresholds
at the 25th, 50th, 75th and 90th percentiles of the case's values.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import riskmap
from benchmarks.peer_programs import PEERS, has_gstat
from riskmap.arrays import Floats

GSTAT_METHODS = ("ordinary", "normal_score", "indicator")
METHODS = ("riskmap", *GSTAT_METHODS)
PERCENTILES = (25, 50, 75, 90)
FOLDS = 5
MOST_HELD_OUT = 3000


class HoldOutCase(NamedTuple):
    """One variable of one survey. The tables are those that peers/gstat_surveys.R writes."""

    column: str
    training_table: str
    test_table: str | None = None
    """A survey that comes without test data is cross-validated."""


CASES = {
    "meuse_zinc": HoldOutCase("zinc", "meuse"),
    "meuse_cadmium": HoldOutCase("cadmium", "meuse"),
    "jura_cadmium": HoldOutCase("Cd", "jura", "jura_validation"),
    "jura_lead": HoldOutCase("Pb", "jura", "jura_validation"),
    "jura_nickel": HoldOutCase("Ni", "jura", "jura_validation"),
    "sic97_rain": HoldOutCase("rainfall", "sic97", "sic97_full"),
    "sic2004_routine": HoldOutCase("dayx", "sic2004", "sic2004_test"),
    "sic2004_emergency": HoldOutCase("joker", "sic2004", "sic2004_test"),
    "walker_lake": HoldOutCase("V", "walker", "walker_exhaustive"),
    "coal_ash": HoldOutCase("coalash", "coalash"),
}


class TrainTestSplit(NamedTuple):
    """The samples to fit and those to predict. Both have the columns x, y and value."""

    training: pd.DataFrame
    test: pd.DataFrame


def splits_of(case: HoldOutCase, folder: Path) -> list[TrainTestSplit]:
    """Give the survey's own split, or else random folds. No test site is among its training samples."""
    generator = np.random.default_rng(0)
    samples = _read_table(folder, case.training_table, case.column)
    if case.test_table is None:
        folds = generator.permutation(len(samples)) % FOLDS
        return [TrainTestSplit(samples[folds != fold], samples[folds == fold]) for fold in range(FOLDS)]

    # The full tables of SIC97 and Walker Lake contain the training sites too.
    known = _read_table(folder, case.test_table, case.column)
    is_sampled = known.set_index(["x", "y"]).index.isin(samples.set_index(["x", "y"]).index)
    unsampled = known[~is_sampled]
    if len(unsampled) > MOST_HELD_OUT:
        unsampled = unsampled.sample(MOST_HELD_OUT, random_state=generator)
    return [TrainTestSplit(samples, unsampled)]


def forecasts(split: TrainTestSplit, thresholds: Floats, folder: Path) -> dict[str, Floats]:
    """Give each method's exceedance probabilities, as (test sites, thresholds). The thresholds must rise."""
    sites = split.test[["x", "y"]]
    model = riskmap.fit(split.training[["x", "y"]], split.training["value"], threads=1)
    probabilities = {"riskmap": model.exceedance(sites, thresholds)}

    split.training.to_csv(folder / "training.csv", index=False)
    sites.to_csv(folder / "sites.csv", index=False)
    run_r_script("gstat_probabilities.R", folder, *thresholds)
    for method in GSTAT_METHODS:
        probabilities[method] = np.loadtxt(folder / f"{method}.csv", delimiter=",", ndmin=2)
    return probabilities


def brier_scores(splits: list[TrainTestSplit], folder: Path) -> dict[str, float]:
    """Give each method's Brier score over the test sites of all splits."""
    every_value = np.concatenate([splits[0].training["value"], splits[0].test["value"]])
    thresholds = np.percentile(every_value, PERCENTILES)
    errors: dict[str, list[Floats]] = {method: [] for method in METHODS}
    for split in splits:
        exceeds = split.test[["value"]].to_numpy() >= thresholds
        for method, probabilities in forecasts(split, thresholds, folder).items():
            errors[method].append(probabilities - exceeds)
    return {method: float(np.mean(np.vstack(errors[method]) ** 2)) for method in METHODS}


def run_r_script(name: str, *arguments: object) -> None:
    """Run a script of the folder `peers`, and end the study with R's own message if it fails."""
    command = ["Rscript", str(PEERS / name), *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True)
    if finished.returncode:
        sys.exit(f"{name} failed:\n{finished.stderr}")


def _read_table(folder: Path, table: str, column: str) -> pd.DataFrame:
    rows = pd.read_csv(folder / f"{table}.csv")
    return rows[["x", "y", column]].rename(columns={column: "value"}).astype(float)


def _print_header() -> None:
    method_names = "".join(f"{method:>14}" for method in METHODS)
    print(f"{'Brier score':20}{'held out':>9}{method_names}{'over the best':>15}")


def _print_case(name: str, held_out: int, scores: dict[str, float]) -> None:
    figures = "".join(f"{scores[method]:14.4f}" for method in METHODS)
    ratio = scores["riskmap"] / min(scores[method] for method in GSTAT_METHODS)
    print(f"{name:20}{held_out:9}{figures}{ratio:15.3f}", flush=True)


def _print_ratios(scores: pd.DataFrame) -> None:
    """`scores` has a row for each case and a column for each method."""
    peers = scores[list(GSTAT_METHODS)]
    print("riskmap's score over gstat's, as a geometric mean:")
    for method, peer_scores in peers.assign(best_of_each_case=peers.min(axis=1)).items():
        ratios = scores["riskmap"] / peer_scores
        mean_ratio = np.exp(np.log(ratios).mean())
        print(f"  {method:18}{mean_ratio:.3f}, better in {(ratios < 1).sum()} of {len(ratios)} cases")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    if not has_gstat():
        sys.exit("This study needs R with gstat. On Debian or Ubuntu: sudo apt-get install r-cran-gstat")
    scores = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run_r_script("gstat_surveys.R", folder)
        _print_header()
        for name in options.cases:
            splits = splits_of(CASES[name], folder)
            scores.append(brier_scores(splits, folder))
            _print_case(name, sum(len(split.test) for split in splits), scores[-1])
    _print_ratios(pd.DataFrame(scores))


if __name__ == "__main__":
    main()
