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
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

PEERS = Path(__file__).parent / "peers"
THRESHOLDS = [1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0]
PARTS = ("job", "maps", "joint", "zones", "cores", "many_zones", "bands", "large", "growth", "satellite")
ONLY_MAPS = {"output": {"layers": ["conditional"], "report": False}}
NO_MAPS = {"output": {"layers": [], "report": False}}
JOINT = {"bootstrap": {"scheme": "joint"}}


class Cost(NamedTuple):
    seconds: float
    megabytes: float


class Bench:
    def __init__(self, data: Path, folder: Path, repeats: int) -> None:
        self._data, self._folder, self._repeats = data, folder, repeats
        self._stations = data / "data" / "march2016_precipitation.csv"

    def job(self) -> None:
        own = self._riskmap(self._march(120))
        for peer, cost in self._simulations.items():
            show("Default job, 120 x 120", own, f"{peer}'s simulations", cost)

    def maps(self) -> None:
        own = self._riskmap(self._march(1000) | ONLY_MAPS, *self._saved_model)
        show("7 maps, 1,000 x 1,000", own, "gstat's one surface", self._gstat(1000, 0, 40))
        show("7 maps, 1,000 x 1,000", own, "gstlearn's one surface", self._gstlearn(1000, 0))

    def joint(self) -> None:
        own = self._riskmap(self._march(120) | JOINT)
        for peer, cost in self._simulations.items():
            show("Joint job, 120 x 120", own, f"{peer}'s simulations", cost)

    def zones(self) -> None:
        states = {"zones": str(self._data / "data" / "us_states.gpkg")}
        own = self._riskmap(self._march(450) | NO_MAPS | states, *self._saved_model)
        show("Zones, 450 x 450", own, "gstlearn's simulations", self._gstlearn(450, 1000))

    def cores(self) -> None:
        data = {"path": str(self._data / "data" / "germany_pm10_daily.csv"), "crs": "EPSG:32632"}
        days = {
            "data": data | {"value": "pm10", "group_by": "date"},
            "thresholds": [50],
            "grid": {"shape": [200, 200]},
        }
        for work, config, command, repeats in (
            ("90 days", days, "run", 1),
            ("validate", self._march(120), "validate", 0),
        ):
            one, two = (self._riskmap(config, "--threads", n, command=command, repeats=repeats) for n in "12")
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
            self._riskmap(config | {"bootstrap": {"B": B}}, *self._saved_model, repeats=1) for B in (400, 800)
        )
        show("3,000 zones, 200 thresholds, B = 800", many, "B = 400", few, slower=True)

    def bands(self) -> None:
        few, many = (
            self._riskmap(
                self._march(10), *self._saved_model, "--replicates", count, command="simulate", repeats=1
            )
            for count in ("3000", "30000")
        )
        show("simulate, 30,000 bands", many, "3,000 bands", few, slower=True)

    def large(self) -> None:
        million, larger = (
            self._riskmap(self._march(side) | ONLY_MAPS, *self._saved_model, repeats=1)
            for side in (1000, 3163)
        )
        show("7 maps, ten times the cells", larger, "a million cells", million, slower=True)
        small, large = (self._riskmap(self._march(side) | JOINT, repeats=1) for side in (120, 1000))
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
    def _simulations(self) -> dict[str, Cost]:
        return {"gstat": self._gstat(120, 1000, 30), "gstlearn": self._gstlearn(120, 1000)}

    @cached_property
    def _saved_model(self) -> tuple[str, str]:
        self._riskmap(self._march(120), command="fit", repeats=1)
        return "--model", str(shutil.copy(self._folder / "out" / "model.npz", self._folder))

    def _gstlearn(self, side: int, simulations: int) -> Cost:
        arguments = map(str, (PEERS / "gstlearn_case.py", self._stations, side, simulations))
        return self._measure([sys.executable, *arguments], repeats=1)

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
            [sys.executable, "-m", "riskmap", command, "job.yaml", "--json", *flags], repeats or self._repeats
        )
        timings = json.loads((self._folder / "stdout.txt").read_text()).get("timings", {})
        print(f"  ({command}: {', '.join(f'{stage} {seconds:.1f}' for stage, seconds in timings.items())})")
        return cost

    def _measure(self, command: list[str], repeats: int) -> Cost:
        """The median run. Nothing is compiled or cached between runs, but for Python's bytecode."""
        costs, log = [], self._folder / "log.txt"
        for _ in range(repeats):
            with log.open("w") as errors, (self._folder / "stdout.txt").open("w") as output:
                start = time.perf_counter()
                process = subprocess.Popen(command, cwd=self._folder, stdout=output, stderr=errors)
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
    compileall.compile_dir(Path(__file__).parents[1] / "riskmap", quiet=1)  # as an install does
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.data.resolve(), Path(folder), options.repeats)
        for part in options.parts:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
