"""Whole riskmap processes beside gstat, gstlearn and GPBoost, in one run. Linux only; leave the machine idle.

Needs Debian's r-cran-gstat, PyPI's gstlearn and gpboost, and the data and hold-out cases in --data.
"""

import argparse
import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

PEERS = Path(__file__).parent / "peers"
THRESHOLDS = [1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0]
PARTS = ("job", "maps", "zones", "cores", "many_zones", "bands", "large", "growth", "satellite")
ONLY_MAPS = {"output": {"layers": ["conditional"], "report": False}}
NO_MAPS = {"output": {"layers": [], "report": False}}
JOINT = {"bootstrap": {"scheme": "joint"}}


class Cost(NamedTuple):
    seconds: float
    megabytes: float


Run = Callable[[], Cost]


class Bench:
    def __init__(self, data: Path, folder: Path, rounds: int) -> None:
        self._data, self._folder, self._rounds = data, folder, rounds
        self._stations = data / "data" / "march2016_precipitation.csv"

    def job(self) -> None:
        runs = [self._riskmap(self._march(120) | scheme) for scheme in ({}, JOINT)]
        default, joint, *peers = in_turns(
            [*runs, self._gstlearn(120, 1000), self._gstat(120, 1000, 30)], self._rounds
        )
        for work, own in (("Default job", default), ("Joint job", joint)):
            for peer, cost in zip(("gstlearn", "gstat"), peers, strict=True):
                show(f"{work}, 120 x 120", own, f"{peer}'s simulations", cost)

    def maps(self) -> None:
        run = self._riskmap(self._march(1000) | ONLY_MAPS, *self._saved_model)
        own, *peers = in_turns([run, self._gstlearn(1000, 0), self._gstat(1000, 0, 40)], self._rounds)
        for peer, cost in zip(("gstlearn", "gstat"), peers, strict=True):
            show("7 maps, 1,000 x 1,000", own, f"{peer}'s one surface", cost)

    def zones(self) -> None:
        states = {"zones": str(self._data / "data" / "us_states.gpkg")}
        run = self._riskmap(self._march(450) | NO_MAPS | states, *self._saved_model)
        own, peer = in_turns([run, self._gstlearn(450, 1000)], self._rounds)
        show("Zones, 450 x 450", own, "gstlearn's simulations", peer)

    def cores(self) -> None:
        data = {"path": str(self._data / "data" / "germany_pm10_daily.csv"), "crs": "EPSG:32632"}
        days = {
            "data": data | {"value": "pm10", "group_by": "date"},
            "thresholds": [50],
            "grid": {"shape": [200, 200]},
        }
        for work, config, command in (("90 days", days, "run"), ("validate", self._march(120), "validate")):
            runs = [self._riskmap(config, "--threads", count, command=command) for count in "12"]
            one, two = in_turns(runs, self._rounds)
            show(f"{work} on two cores", two, "on one", one)

    def many_zones(self) -> None:
        config: dict[str, Any] = (
            self._march(120)
            | NO_MAPS
            | {"zones": "zones.geojson", "thresholds": np.linspace(0.02, 4, 200).tolist()}
        )
        west, south, east, north = config["grid"]["bounds"]
        x, y = np.meshgrid(np.linspace(west, east, 61), np.linspace(south, north, 51))
        boxes = shapely.to_geojson(shapely.box(x[:-1, :-1], y[:-1, :-1], x[1:, 1:], y[1:, 1:]).ravel())
        features = [{"type": "Feature", "properties": {}, "geometry": json.loads(box)} for box in boxes]
        (self._folder / "zones.geojson").write_text(
            json.dumps({"type": "FeatureCollection", "features": features})
        )
        few, many = (
            self._riskmap(config | {"bootstrap": {"B": B}}, *self._saved_model)() for B in (400, 800)
        )
        show("3,000 zones, 200 thresholds, B = 800", many, "B = 400", few, slower=True)

    def bands(self) -> None:
        few, many = (
            self._riskmap(self._march(10), *self._saved_model, "--replicates", count, command="simulate")()
            for count in ("3000", "30000")
        )
        show("simulate, 30,000 bands", many, "3,000 bands", few, slower=True)

    def large(self) -> None:
        million, larger = (
            self._riskmap(self._march(side) | ONLY_MAPS, *self._saved_model)() for side in (1000, 3163)
        )
        show("7 maps, ten times the cells", larger, "a million cells", million, slower=True)
        small, large = (self._riskmap(self._march(side) | JOINT)() for side in (120, 1000))
        show("Joint job, 69 times the cells", large, "120 x 120", small, slower=True)

    def growth(self) -> None:
        for name, few, many in (("april1948_mm", 1000, 5906), ("satellite_temperature", 10_000, 100_000)):
            rows = np.random.default_rng(0).permutation(self._case(name))
            costs = [
                self._riskmap(self._hold_out(rows[:count], rows[-count // 5 :], name))()
                for count in (few, many)
            ]
            show(f"Fit and predict, {many:,} points", costs[1], f"{few:,} points", costs[0], slower=True)

    def satellite(self) -> None:
        rows, name = self._case("satellite_temperature"), "satellite_temperature"
        tested = rows[rows[:, 3] > 0]
        config = self._hold_out(rows[rows[:, 3] == 0], tested, name)
        own, limits = self._riskmap(config)(), config["thresholds"]
        script = [sys.executable, PEERS / "gpboost_case.py", "training.csv", "sites.csv", "peer.npy"]
        show("Satellite case", own, "GPBoost", self._measure(*script, *limits))
        ours = np.loadtxt(self._folder / "out" / "targets.csv", delimiter=",", skiprows=1)[:, 2:]
        for who, chances in (("riskmap", ours), ("GPBoost", np.load(self._folder / "peer.npy"))):
            print(f"  Brier score of {who}: {np.mean((chances - (tested[:, 2:3] >= limits)) ** 2):.4f}")

    @cached_property
    def _saved_model(self) -> tuple[str, str]:
        self._riskmap(self._march(120), command="fit")()
        return "--model", str(shutil.copy(self._folder / "out" / "model.npz", self._folder))

    def _gstlearn(self, side: int, simulations: int) -> Run:
        return partial(
            self._measure, sys.executable, PEERS / "gstlearn_case.py", self._stations, side, simulations
        )

    def _gstat(self, side: int, simulations: int, neighbours: int) -> Run:
        return partial(
            self._measure, "Rscript", PEERS / "gstat.R", self._stations, side, simulations, neighbours
        )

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

    def _riskmap(self, config: dict[str, Any], *flags: str, command: str = "run") -> Run:
        def run() -> Cost:
            (self._folder / "job.yaml").write_text(json.dumps(config))
            cost = self._measure(sys.executable, "-m", "riskmap", command, "job.yaml", "--json", *flags)
            timings = json.loads((self._folder / "stdout.txt").read_text()).get("timings", {})
            print(
                f"  ({command}: {', '.join(f'{stage} {seconds:.1f}' for stage, seconds in timings.items())})"
            )
            return cost

        return run

    def _measure(self, *words: object) -> Cost:
        return measure(self._folder, *words)


def measure(folder: Path, *words: object) -> Cost:
    """Of a whole command. Nothing is compiled or cached between runs, but for Python's bytecode."""
    command, log = list(map(str, words)), folder / "log.txt"
    with log.open("w") as errors, (folder / "stdout.txt").open("w") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=errors)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{log.read_text()}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1024)


def in_turns(runs: list[Run], rounds: int) -> list[Cost]:
    """The median of each. They take turns, since a shared machine's speed drifts."""
    costs = []
    for _ in range(rounds):
        costs.append([run() for run in runs])
        print(f"  (in turn: {', '.join(f'{cost.seconds:.1f} s' for cost in costs[-1])})", flush=True)
    return [sorted(own)[rounds // 2] for own in zip(*costs, strict=True)]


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
    parser.add_argument(
        "--rounds", type=int, default=3, help="of each comparison with a peer or with one core"
    )
    options = parser.parse_args()
    compileall.compile_dir(Path(__file__).parents[1] / "riskmap", quiet=1)  # as an install does
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.data.resolve(), Path(folder), options.rounds)
        for part in options.parts:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
