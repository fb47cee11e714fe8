"""Time whole riskmap processes beside gstat and gstlearn. It works on Linux only; leave the machine idle.

The jobs map the 1,000 stations in sample_data/, or made-up surveys where they need more points. The peers are
Debian's r-cran-gstat and PyPI's gstlearn. One that is not installed is left out, with a line that says so.

The part `satellite` runs only if it is named. It needs PyPI's gpboost, and the case's file in --cases.
"""

import argparse
import compileall
import json
import shutil
import sys
import tempfile
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from benchmarks.made_up import field_at, skewed_values
from benchmarks.peer_programs import PEERS, has_gstat
from benchmarks.timing import (
    RISKMAP,
    Cost,
    TimedRun,
    in_turns,
    measure,
    show_growth,
    show_speed,
    show_stages,
)
from riskmap.arrays import Floats

REPOSITORY = Path(__file__).parents[1]
STATIONS = REPOSITORY / "sample_data" / "april1948_precipitation.csv"
STATES = REPOSITORY / "sample_data" / "us_states.gpkg"
THRESHOLDS = [25, 50, 75, 100, 125, 150, 200]
DEFAULT_PARTS = ("job", "maps", "zones", "cleanup", "cores", "many_zones", "bands", "large", "growth")
SATELLITE_CASE = "satellite_temperature"
SIMULATIONS = 1000
STATIONS_IN_A_GROUP = 68
TRIAL_DIVISOR = 10

JobConfig = dict[str, Any]
STATION_DATA: JobConfig = {"path": str(STATIONS), "value": "precipitation_mm", "crs": "EPSG:4326"}
ONLY_MAPS: JobConfig = {"output": {"layers": ["conditional"], "report": False}}
NO_MAPS: JobConfig = {"output": {"layers": [], "report": False}}
JOINT: JobConfig = {"bootstrap": {"scheme": "joint"}}


class SpeedStudy:
    """Each public method is one part of the study. It works in `folder`, and prints what it measures.

    `rounds` is how often a comparison is repeated. The jobs' sizes are divided by `divisor`.
    """

    def __init__(self, folder: Path, rounds: int, divisor: int, cases: Path | None) -> None:
        self._folder = folder
        self._rounds = rounds
        self._divisor = divisor
        self._cases = cases
        self._stations = pd.read_csv(STATIONS)

    def job(self) -> None:
        """Time the whole job, with either scheme, against the peers' conditional simulations."""
        side = self._size(120)
        config = self._precipitation(side)
        own = {
            f"Default job, {side} x {side}": self._riskmap(config),
            f"Joint job, {side} x {side}": self._riskmap(config | JOINT),
        }
        peers = self._gstlearn(side, SIMULATIONS) | self._gstat(side, SIMULATIONS, neighbours=30)
        self._compare(own, peers)

    def maps(self) -> None:
        """Time seven large maps from a saved model, against one kriged surface."""
        side = self._size(1000)
        run = self._riskmap(self._precipitation(side) | ONLY_MAPS, *self._saved_model)
        peers = self._gstlearn(side, simulations=0) | self._gstat(side, simulations=0, neighbours=40)
        self._compare({f"7 maps, {side:,} x {side:,}": run}, peers)

    def zones(self) -> None:
        """Time the results for the states, against the simulations that a peer would need for them."""
        side = self._size(450)
        config = self._precipitation(side) | NO_MAPS | {"zones": str(STATES)}
        run = self._riskmap(config, *self._saved_model)
        self._compare({f"Zones, {side} x {side}": run}, self._gstlearn(side, SIMULATIONS))

    def cleanup(self) -> None:
        """Time the clean-up of a hundred zones on the default grid, against the run that judges them."""
        zone_count = self._write_boxes("zones.geojson", across=self._size(10), down=self._size(10))
        config = {"data": STATION_DATA, "zones": "zones.geojson", "thresholds": [50]}
        own = {f"cleanup, {zone_count} zones": self._riskmap(config, command="cleanup")}
        self._compare(own, {"run": self._riskmap(config)})

    def cores(self) -> None:
        """Time a batch of small surveys, and cross-validation, on two cores against one."""
        group_count = self._size(90)
        groups = [
            self._stations.sample(STATIONS_IN_A_GROUP, random_state=group).assign(group=group)
            for group in range(group_count)
        ]
        pd.concat(groups).to_csv(self._folder / "groups.csv", index=False)
        batch = {
            "data": {"path": "groups.csv", "value": "precipitation_mm", "group_by": "group"},
            "thresholds": [100],
            "grid": {"shape": [self._size(200)] * 2},
        }
        self._compare_cores(f"{group_count} groups", batch, command="run")
        self._compare_cores("validate", self._precipitation(self._size(120)), command="validate")

    def many_zones(self) -> None:
        """Time thousands of zones with many thresholds, as the replicates double."""
        zone_count = self._write_boxes("zones.geojson", across=self._size(60), down=self._size(50))
        thresholds = np.linspace(1, 200, self._size(200)).tolist()
        config = self._precipitation(self._size(120)) | NO_MAPS
        config |= {"zones": "zones.geojson", "thresholds": thresholds}
        few = self._riskmap(config | {"bootstrap": {"B": 400}}, *self._saved_model)()
        many = self._riskmap(config | {"bootstrap": {"B": 800}}, *self._saved_model)()
        show_growth(f"{zone_count:,} zones, {len(thresholds)} thresholds, B = 800", many, "B = 400", few)

    def bands(self) -> None:
        """Time `simulate` on a tiny grid, where the number of bands is all that counts."""

        def cost_of(count: int) -> Cost:
            flags = [*self._saved_model, "--replicates", str(count)]
            return self._riskmap(self._precipitation(10), *flags, command="simulate")()

        few = self._size(3000)
        many = self._size(30_000)
        show_growth(f"simulate, {many:,} bands", cost_of(many), f"{few:,} bands", cost_of(few))

    def large(self) -> None:
        """Time the maps and the joint job as the grid grows."""
        self._compare_grids("7 maps", ONLY_MAPS, *self._saved_model, small_side=1000, large_side=3163)
        self._compare_grids("Joint job", JOINT, small_side=120, large_side=1000)

    def growth(self) -> None:
        """Time the fit and the prediction of a fifth as many targets, as a made-up survey grows."""

        def cost_of(count: int) -> Cost:
            generator = np.random.default_rng(0)
            places = generator.random((count + count // 5, 2))
            values = skewed_values(field_at(places, generator), generator)
            rows = np.column_stack([1000 * places, values])
            config = self._hold_out(rows[:count], rows[count:], crs="local", thresholds=[7, 10, 15, 20])
            return self._riskmap(config)()

        fewest, *counts = map(self._size, (1000, 10_000, 100_000))
        first_cost = cost_of(fewest)
        for count in counts:
            show_growth(f"Fit and predict, {count:,} points", cost_of(count), f"{fewest:,}", first_cost)

    def satellite(self) -> None:
        """Time and score a large real case against GPBoost."""
        assert self._cases
        case = json.loads((self._cases / "cases.json").read_text())[SATELLITE_CASE]
        thresholds = case["thresholds"]
        table = pd.read_csv(self._cases / f"{SATELLITE_CASE}.csv").iloc[:: self._divisor**2]
        training = table.loc[table["fold"] == 0, ["x", "y", "value"]].to_numpy()
        test = table.loc[table["fold"] > 0, ["x", "y", "value"]].to_numpy()

        own_cost = self._riskmap(self._hold_out(training, test, case["crs"], thresholds))()
        script = [sys.executable, PEERS / "gpboost_case.py", "training.csv", "sites.csv", "peer.npy"]
        show_speed("Satellite case", own_cost, "GPBoost", measure(self._folder, *script, *thresholds))

        exceeds = test[:, 2:] >= thresholds
        forecasts = {
            "riskmap": pd.read_csv(self._folder / "out" / "targets.csv").filter(like="p_ge_").to_numpy(),
            "GPBoost": np.load(self._folder / "peer.npy"),
        }
        for method, probabilities in forecasts.items():
            print(f"  Brier score of {method}: {np.mean((probabilities - exceeds) ** 2):.4f}")

    def _compare(self, own: dict[str, TimedRun], peers: dict[str, TimedRun]) -> None:
        runs = own | peers
        costs = dict(zip(runs, in_turns(list(runs.values()), self._rounds), strict=True))
        for work in own:
            if not peers:
                print(f"{work}: {costs[work]}")
            for peer in peers:
                show_speed(work, costs[work], peer, costs[peer])

    def _compare_cores(self, work: str, config: JobConfig, command: str) -> None:
        on_two = self._riskmap(config, "--threads", "2", command=command)
        on_one = self._riskmap(config, "--threads", "1", command=command)
        self._compare({f"{work} on two cores": on_two}, {"on one": on_one})

    def _compare_grids(
        self, work: str, keys: JobConfig, *flags: str, small_side: int, large_side: int
    ) -> None:
        small, large = map(self._size, (small_side, large_side))
        small_cost = self._riskmap(self._precipitation(small) | keys, *flags)()
        large_cost = self._riskmap(self._precipitation(large) | keys, *flags)()
        show_growth(f"{work}, {large**2:,} cells", large_cost, f"{small**2:,} cells", small_cost)

    def _size(self, full_size: int) -> int:
        return full_size // self._divisor

    @cached_property
    def _saved_model(self) -> tuple[str, str]:
        """Give the flags that name a model of the stations, which is fitted on first use."""
        self._riskmap(self._precipitation(120), command="fit")()
        return "--model", str(shutil.copy(self._folder / "out" / "model.npz", self._folder))

    @cached_property
    def _bounds(self) -> list[float]:
        places = self._stations[["lon", "lat"]]
        return [*places.min(), *places.max()]

    def _precipitation(self, side: int) -> JobConfig:
        """Every cell of the stations' bounding box is mapped, as the peers' are."""
        return {
            "data": STATION_DATA,
            "thresholds": THRESHOLDS,
            "grid": {"shape": [side, side], "bounds": self._bounds},
        }

    def _write_boxes(self, name: str, across: int, down: int) -> int:
        """Write a GeoJSON file of boxes that tile the map, and give their number."""
        west, south, east, north = self._bounds
        x, y = np.meshgrid(np.linspace(west, east, across + 1), np.linspace(south, north, down + 1))
        boxes = shapely.box(x[:-1, :-1], y[:-1, :-1], x[1:, 1:], y[1:, 1:]).ravel()
        features = [{"type": "Feature", "properties": {}, "geometry": box.__geo_interface__} for box in boxes]
        (self._folder / name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return len(features)

    def _hold_out(self, training: Floats, test: Floats, crs: str, thresholds: list[float]) -> JobConfig:
        """Write the two sets of rows (x, y, value), and give the job that predicts one from the other."""
        save = partial(np.savetxt, fmt="%.10g", delimiter=",", comments="")
        save(self._folder / "training.csv", training, header="x,y,value")
        save(self._folder / "sites.csv", test[:, :2], header="x,y")
        return NO_MAPS | {
            "data": {"path": "training.csv", "value": "value", "crs": crs},
            "thresholds": thresholds,
            "targets": {"path": "sites.csv"},
        }

    def _riskmap(self, config: JobConfig, *flags: str, command: str = "run") -> TimedRun:
        def run() -> Cost:
            (self._folder / "job.yaml").write_text(json.dumps(config))
            cost = measure(self._folder, *RISKMAP, command, "job.yaml", "--json", *flags)
            summary = json.loads((self._folder / "stdout.txt").read_text())
            show_stages(command, summary.get("timings", {}))
            return cost

        return run

    def _gstlearn(self, side: int, simulations: int) -> dict[str, TimedRun]:
        """Give gstlearn's run by its name, or nothing if gstlearn is not installed."""
        if not find_spec("gstlearn"):
            print("gstlearn is left out, because it is not installed.")
            return {}
        command = [sys.executable, PEERS / "gstlearn_case.py", STATIONS, side, self._size(simulations)]
        return {_peer_work("gstlearn", simulations): partial(measure, self._folder, *command)}

    def _gstat(self, side: int, simulations: int, neighbours: int) -> dict[str, TimedRun]:
        """Give gstat's run by its name, or nothing if gstat is not installed."""
        if not has_gstat():
            print("gstat is left out, because it is not installed.")
            return {}
        command = ["Rscript", PEERS / "gstat.R", STATIONS, side, self._size(simulations), neighbours]
        return {_peer_work("gstat", simulations): partial(measure, self._folder, *command)}


def _peer_work(peer: str, simulations: int) -> str:
    return f"{peer}'s simulations" if simulations else f"{peer}'s one surface"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=[*DEFAULT_PARTS, "satellite"], default=DEFAULT_PARTS)
    parser.add_argument("--rounds", type=int, default=3, help="of each comparison with a peer or one core")
    parser.add_argument("--trial", action="store_true", help="use tiny sizes, only to see that all runs")
    parser.add_argument("--cases", type=Path, help=f"the folder with cases.json and {SATELLITE_CASE}.csv")
    options = parser.parse_args()
    if "satellite" in options.parts and not options.cases:
        parser.error("The satellite case is not in this repository. Name its folder with --cases.")
    # An install compiles the bytecode too. Nothing else is compiled or cached between runs.
    compileall.compile_dir(REPOSITORY / "riskmap", quiet=1)
    divisor = TRIAL_DIVISOR if options.trial else 1
    with tempfile.TemporaryDirectory() as folder:
        study = SpeedStudy(Path(folder), options.rounds, divisor, options.cases)
        for part in options.parts:
            getattr(study, part)()


if __name__ == "__main__":
    main()
