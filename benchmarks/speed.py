"""Whole riskmap processes beside gstat and GPBoost, in one run. Linux only; leave the machine idle.

Needs Debian's r-cran-gstat, PyPI's gpboost, and the March 2016 stations and hold-out cases in --data.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

PEERS = Path(__file__).parent / "peers"
THRESHOLDS = [1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0]
PARTS = ("job", "maps", "joint", "growth", "satellite")


class Cost(NamedTuple):
    seconds: float
    megabytes: float


class Bench:
    def __init__(self, data: Path, folder: Path, repeats: int) -> None:
        self._data, self._folder, self._repeats = data, folder, repeats
        self._stations = data / "data" / "march2016_precipitation.csv"

    def job(self) -> None:
        show(
            "Default job, 120 x 120",
            self._riskmap(self._march(120)),
            "gstat's simulations",
            self._simulations,
        )

    def maps(self) -> None:
        self._riskmap(self._march(120), command="fit", repeats=1)
        model = (self._folder / "out" / "model.npz").replace(self._folder / "model.npz")
        only_maps = {"output": {"layers": ["conditional"], "report": False}}
        million = self._riskmap(self._march(1000) | only_maps, "--model", str(model))
        show("7 maps, 1,000 x 1,000", million, "gstat's one surface", self._gstat(1000, 0, 40))
        larger = self._riskmap(self._march(3163) | only_maps, "--model", str(model), repeats=1)
        show("7 maps, ten times the cells", larger, "a million cells", million, slower=True)

    def joint(self) -> None:
        scheme = {"bootstrap": {"scheme": "joint"}}
        small = self._riskmap(self._march(120) | scheme)
        show("Joint job, 120 x 120", small, "gstat's simulations", self._simulations)
        large = self._riskmap(self._march(1000) | scheme, repeats=1)
        show("Joint job, 69 times the cells", large, "120 x 120", small, slower=True)

    def growth(self) -> None:
        for name, few, many in (("april1948_mm", 1000, 5906), ("satellite_temperature", 10_000, 100_000)):
            rows = np.random.default_rng(0).permutation(self._case(name))
            costs = [
                self._riskmap(self._hold_out(rows[:count], rows[-count // 5 :], name))
                for count in (few, many)
            ]
            show(f"Fit and predict, {many:,} points", costs[1], f"{few:,} points", costs[0], slower=True)

    def satellite(self) -> None:
        rows, name = self._case("satellite_temperature"), "satellite_temperature"
        tested = rows[rows[:, 3] > 0]
        config = self._hold_out(rows[rows[:, 3] == 0], tested, name)
        own, limits = self._riskmap(config, repeats=1), config["thresholds"]
        script = [sys.executable, str(PEERS / "gpboost_case.py"), "training.csv", "sites.csv", "peer.npy"]
        show("Satellite case", own, "GPBoost", self._measure([*script, *map(str, limits)], repeats=1))
        ours = np.loadtxt(self._folder / "out" / "targets.csv", delimiter=",", skiprows=1)[:, 2:]
        for who, chances in (("riskmap", ours), ("GPBoost", np.load(self._folder / "peer.npy"))):
            print(f"  Brier score of {who}: {np.mean((chances - (tested[:, 2:3] >= limits)) ** 2):.4f}")

    @cached_property
    def _simulations(self) -> Cost:
        return self._gstat(120, 1000, 30)

    def _gstat(self, side: int, simulations: int, neighbours: int) -> Cost:
        arguments = map(str, (PEERS / "gstat.R", self._stations, side, simulations, neighbours))
        return self._measure(["Rscript", *arguments], repeats=1)

    def _march(self, side: int) -> dict[str, Any]:
        """Every cell of the stations' bounding box is mapped, as gstat's are."""
        places = np.loadtxt(self._stations, delimiter=",", skiprows=1, usecols=(2, 3))
        return {
            "data": {"path": str(self._stations), "value": "sqrt_inches", "crs": "EPSG:4326"},
            "thresholds": THRESHOLDS,
            "grid": {"shape": [side, side], "bounds": [*places.min(axis=0), *places.max(axis=0)]},
        }

    def _case(self, name: str) -> np.ndarray:
        return np.loadtxt(self._data / "cases" / f"{name}.csv", delimiter=",", skiprows=1)

    def _hold_out(self, training: np.ndarray, sites: np.ndarray, name: str) -> dict[str, Any]:
        np.savetxt(
            self._folder / "training.csv", training[:, :3], "%.10g", ",", header="x,y,value", comments=""
        )
        np.savetxt(self._folder / "sites.csv", sites[:, :2], "%.10g", ",", header="x,y", comments="")
        case = json.loads((self._data / "cases" / "cases.json").read_text())[name]
        return {
            "data": {"path": "training.csv", "value": "value", "crs": case["crs"]},
            "thresholds": case["thresholds"],
            "targets": {"path": "sites.csv"},
            "output": {"layers": [], "report": False},
        }

    def _riskmap(self, config: dict[str, Any], *flags: str, command: str = "run", repeats: int = 0) -> Cost:
        (self._folder / "job.yaml").write_text(json.dumps(config))
        cost = self._measure(
            [sys.executable, "-m", "riskmap", command, "job.yaml", *flags], repeats or self._repeats
        )
        timings = json.loads((self._folder / "out" / "summary.json").read_text())["timings"]
        print(f"  ({command}: {', '.join(f'{stage} {seconds:.1f}' for stage, seconds in timings.items())})")
        return cost

    def _measure(self, command: list[str], repeats: int) -> Cost:
        """The median run. Nothing is compiled or cached between runs, but for Python's bytecode."""
        costs, log = [], self._folder / "log.txt"
        for _ in range(repeats):
            with log.open("w") as output:
                start = time.perf_counter()
                process = subprocess.Popen(command, cwd=self._folder, stdout=output, stderr=output)
                _, status, usage = os.wait4(process.pid, 0)
            process.returncode = status
            if status:
                sys.exit(f"{' '.join(command)} failed:\n{log.read_text()}")
            costs.append(Cost(time.perf_counter() - start, usage.ru_maxrss / 1024))
        return sorted(costs)[repeats // 2]


def show(work: str, own: Cost, other_name: str, other: Cost, slower: bool = False) -> None:
    ratio = (
        f"{own.seconds / other.seconds:.1f} times as long"
        if slower
        else f"{other.seconds / own.seconds:.1f} times as fast"
    )
    print(
        f"{work}: {own.seconds:.1f} s, {own.megabytes:.0f} MB; {ratio} as {other_name} "
        f"({other.seconds:.1f} s, {other.megabytes:.0f} MB)",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared")
    parser.add_argument("--repeats", type=int, default=3, help="for the short runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.data.resolve(), Path(folder), options.repeats)
        for part in options.parts:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
