"""The time and memory of whole processes, and how they are compared. It works on Linux only."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

RISKMAP = (sys.executable, "-m", "riskmap")


class Cost(NamedTuple):
    """What one command took: the time by the clock, its CPU time, and the peak of its largest process."""

    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


TimedRun = Callable[[], Cost]


def measure(folder: Path, *words: object) -> Cost:
    """Run a command in `folder`, and give its cost. Its output is left there, in stdout.txt and log.txt."""
    command = list(map(str, words))
    log = folder / "log.txt"
    with log.open("w") as errors, (folder / "stdout.txt").open("w") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=errors)
        # Unlike `process.wait`, this gives the resources that the process used.
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{log.read_text()}")
    return Cost(seconds, cpu_seconds=usage.ru_utime + usage.ru_stime, megabytes=usage.ru_maxrss / 1024)


def in_turns(runs: Sequence[TimedRun], rounds: int) -> list[Cost]:
    """Give each run's median cost. The runs take turns, since a shared machine's speed drifts."""
    costs_by_round = []
    for _ in range(rounds):
        costs = [run() for run in runs]
        print(f"  (in turn: {', '.join(f'{cost.seconds:.1f} s' for cost in costs)})", flush=True)
        costs_by_round.append(costs)
    return [sorted(costs_of_run)[rounds // 2] for costs_of_run in zip(*costs_by_round, strict=True)]


def in_own_process(write_inputs: Callable[[Path], None], folder: Path) -> None:
    """Call `write_inputs(folder)` in another process, or the jobs would inherit its peak of memory."""
    with get_context("spawn").Pool(1) as pool:
        pool.apply(write_inputs, [folder])


def show_speed(work: str, cost: Cost, other_work: str, other_cost: Cost) -> None:
    """Print how many times as fast one piece of work was as another."""
    ratio = other_cost.seconds / cost.seconds
    print(f"{work}: {cost}; {ratio:.1f} times as fast as {other_work} ({other_cost})", flush=True)


def show_growth(work: str, cost: Cost, smaller_work: str, smaller_cost: Cost) -> None:
    """Print how many times as long one piece of work took as a smaller one."""
    ratio = cost.seconds / smaller_cost.seconds
    print(f"{work}: {cost}; {ratio:.1f} times as long as {smaller_work} ({smaller_cost})", flush=True)


def show_stages(heading: str, timings: Mapping[str, float]) -> None:
    """Print the `timings` of a summary, which are the seconds of each stage."""
    stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in timings.items())
    print(f"  ({heading}: {stages})", flush=True)
