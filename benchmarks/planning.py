"""What planned samples do for a map, measured by taking them and fitting again.

Each survey has 100 random cells of a field that is known everywhere. 30 more are added: planned, at random,
or each in the widest gap. The score is the Brier score over the cells that no rule sampled, at the field's
quartiles and 90th percentile. Cuts are shares of the mean score before.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks.scenarios import TRENDS, Scenario, mean_and_error, on_every_core
from riskmap.arrays import Floats, Integers
from riskmap.decisions.objectives import BetterMap, expected_brier
from riskmap.decisions.planning import Planner
from riskmap.fitting.procedure import fit_model
from riskmap.model.settings import Settings
from riskmap.parallel.threads import use_threads
from riskmap.risk.places import Places
from riskmap.risk.pointwise import Pointwise

PARTS = ("walker", "simulated", "speed")
FIRST, ADDED = 100, 30
QUANTILES = [0.25, 0.5, 0.75, 0.9]
SIDE = 56
CELLS = (np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5) / SIDE
MOST_SCORED = 20_000
SIMULATED = {
    "smooth": Scenario(trend=3, variance=3, scale=0.25, nugget=0.02, smoothness=1.5),
    "rough": Scenario(trend=3, variance=3, scale=0.5, nugget=0.1),
    "skewed": Scenario(trend=1, variance=2, scale=0.3, nugget=0.1),
}
DEMO = Path(__file__).parents[1] / "configs" / "precipitation.yaml"


@cache
def _walker(path: Path) -> Floats:
    return np.loadtxt(path, delimiter=",", skiprows=1)


@cache
def _factor(name: str) -> Floats:
    return np.linalg.cholesky(SIMULATED[name].covariance(CELLS))


def field(name: str, walker: Path, generator: np.random.Generator) -> tuple[Floats, Floats]:
    if name == "walker":
        return _walker(walker)[:, :2], _walker(walker)[:, 2]
    values = TRENDS[SIMULATED[name].trend](*CELLS.T) + _factor(name) @ generator.standard_normal(len(CELLS))
    return CELLS, np.exp(values) if name == "skewed" else values


def widest_gaps(cells: Floats, sampled: Integers) -> Integers:
    gaps, chosen = KDTree(cells[sampled]).query(cells)[0], []
    for _ in range(ADDED):
        chosen.append(np.argmax(gaps))
        gaps = np.minimum(gaps, np.linalg.norm(cells - cells[chosen[-1]], axis=1))
    return np.array(chosen)


def survey(case: tuple[str, int], walker: Path) -> Floats:
    """The score before; its cuts by random, gap-filling and planned sites; and the share promised."""
    name, seed = case
    generator = np.random.default_rng([seed, *name.encode()])
    cells, values = field(name, walker, generator)
    thresholds, order = np.quantile(values, QUANTILES), generator.permutation(len(cells))
    first = order[:FIRST]

    def fitted(rows: Integers) -> Pointwise:
        return Pointwise(fit_model(cells[rows], values[rows], Settings()), 1000, 0)

    model, everywhere = fitted(first), Places(cells, {})
    stakes = expected_brier(model.at(cells).exceedance(thresholds))
    plan = Planner(model, everywhere, BetterMap(thresholds, stakes)).plan(everywhere, ADDED)
    additions = [order[FIRST : FIRST + ADDED], widest_gaps(cells, first), plan.chosen]
    scored = order[~np.isin(order, np.concatenate([first, *additions]))][:MOST_SCORED]
    before, *after = (
        np.mean((one.at(cells[scored]).exceedance(thresholds) - (values[scored, None] >= thresholds)) ** 2)
        for one in (model, *(fitted(np.append(first, added)) for added in additions))
    )
    return np.array([before, *(before - score for score in after), plan.gains.sum()])


def show(name: str, results: Floats) -> None:
    cuts = results[:, 1:4] / results[:, 0].mean()
    random, gaps, planned = cuts.T
    shares = np.column_stack([cuts, results[:, 4], planned - gaps])
    ratio = planned.mean() / random.mean()
    ratio_error = mean_and_error((planned - ratio * random) / random.mean())[1]
    columns = "".join(
        f"{mean:9.1%} ±{error:4.1%}" for mean, error in zip(*mean_and_error(shares), strict=True)
    )
    print(f"{name:10}{columns}{ratio:9.2f} ±{ratio_error:4.2f}", flush=True)


def cpu_seconds(*arguments: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "riskmap", *arguments, "--out", folder, "-q"], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--surveys", type=int, default=36, help="of Walker Lake, and of simulated fields in all"
    )
    parser.add_argument(
        "--walker", type=Path, help="the exhaustive field, as peers/gstat_surveys.R writes it"
    )
    parser.add_argument("--one-core", action="store_true")
    options = parser.parse_args()

    def results(names: list[str]) -> Floats:
        cases = list(product(names, range(options.surveys // len(names))))
        one = partial(survey, walker=options.walker)
        with use_threads(1):
            return np.array(list(map(one, cases) if options.one_core else on_every_core(one, cases)))

    headings = ("random", "widest gap", "planned", "promised", "planned - gap", "over random")
    print(f"{'field':10}{''.join(f'{heading:>15}' for heading in headings)}")
    if "walker" in options.parts and options.walker:
        show("walker", results(["walker"]))
    if "simulated" in options.parts:
        show("simulated", together := results(list(SIMULATED)))
        for name, own in zip(SIMULATED, np.split(together, len(SIMULATED)), strict=True):
            show(f"  {name}", own)
    if "speed" in options.parts:
        demo, plan = cpu_seconds("run", str(DEMO)), cpu_seconds("plan", str(DEMO), "--samples", "50")
        print(f"CPU time: {demo:.1f} s for the demo, {plan:.1f} s to fit and plan 50 sites on its grid")


if __name__ == "__main__":
    main()
