"""What a site's mean, or another statistic of its rows, can be when some of those rows are censored."""

from collections.abc import Callable, Iterator

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.model.evidence import truncated_quantiles

SETTLING_ROUNDS, COUNTED_ROUNDS = 60, 100
# The bounds lie this many standard deviations from the statistic's expected value.
HALF_WIDTH = 2.0
# Before the rows are seen, their spreads between sites and at a site are taken to be these, as surely as
# so many rows would tell. They are in logarithms, or else in standard deviations of the stated numbers.
USUAL_BETWEEN, USUAL_WITHIN, PRIOR_ROWS = 1.0, 0.5, 1


def likely_bounds(rows: Floats, site: Integers, merge: Callable[[Floats], Floats]) -> Floats:
    """(2, sites): bounds on the statistic that `merge` makes of each site's rows, from the (2, n) `rows`.

    Merging the rows' own bounds allows any value that is possible. But beside readings of 0.8 and 1.1,
    a `<5` is near 1, so these are only as wide as the site's other rows leave likely.
    """
    possible = np.array([merge(rows[0]), merge(rows[1])])
    is_open = (possible[0] < possible[1]) & (np.bincount(site) > 1)
    if not is_open.any():
        return possible
    is_amount = rows[0].min() >= 0 and (rows[1] > 0).mean() > 0.5
    scale = _Logarithm(rows) if is_amount else _Standardised(rows)
    total, squares = np.zeros((2, possible.shape[1]))
    bounds = scale.forward(rows)
    is_non_detect = (rows[0] == rows[0].min()) & (rows[0] < rows[1]) & np.isfinite(rows[1])
    bounds[0, is_non_detect] = -np.inf
    for scores in _completions(bounds, site):
        statistic = scale.forward(merge(scale.inverse(scores)))
        total += statistic
        squares += statistic**2
    mean = total / COUNTED_ROUNDS
    spread = np.sqrt(np.maximum(squares / COUNTED_ROUNDS - mean**2, 0))
    likely = scale.inverse(mean + HALF_WIDTH * np.outer([-1, 1], spread)).clip(*possible)
    # How far below its limits a site of non-detects alone lies is for its neighbours to tell. So, too, above.
    is_bounded = np.array([np.bincount(site, ~is_non_detect), np.bincount(site, np.isfinite(rows[1]))]) > 0
    return np.where(is_open & is_bounded, likely, possible)


class _Logarithm:
    """Of amounts. A measured zero counts as a tenth of the least number that is stated."""

    def __init__(self, rows: Floats) -> None:
        self._least = rows[rows > 0].min() / 10

    def forward(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, self._least))

    def inverse(self, scores: Floats) -> Floats:
        return np.exp(scores)


class _Standardised:
    def __init__(self, rows: Floats) -> None:
        self._unit = rows[np.isfinite(rows)].std()

    def forward(self, values: Floats) -> Floats:
        return values / self._unit

    def inverse(self, scores: Floats) -> Floats:
        return scores * self._unit


def _completions(bounds: Floats, site: Integers) -> Iterator[Floats]:
    """Scores for all rows, each within its `bounds`, by Gibbs sampling from the model

    score = level of its site + within * e,    level = centre + between * e,    e standard normal
    """
    generator, visits = np.random.default_rng(4), np.bincount(site)
    censored = np.flatnonzero(bounds[0] < bounds[1])
    scores = np.where(np.isfinite(bounds[1]), bounds[1], bounds[0])
    levels = np.bincount(site, scores) / visits

    def spread_of(deviations: Floats, usual: float) -> float:
        squares = deviations @ deviations + PRIOR_ROWS * usual**2
        return float(np.sqrt(squares / generator.chisquare(len(deviations) + PRIOR_ROWS)))

    for done in range(SETTLING_ROUNDS + COUNTED_ROUNDS):
        centre = levels.mean()
        between = spread_of(levels - centre, USUAL_BETWEEN)
        within = spread_of(scores - levels[site], USUAL_WITHIN)
        precision = 1 / between**2 + visits / within**2
        expected = (centre / between**2 + np.bincount(site, scores) / within**2) / precision
        levels = expected + generator.standard_normal(len(visits)) / np.sqrt(precision)
        own_levels = levels[site[censored]]
        lower, upper = (bounds[:, censored] - own_levels) / within
        scores[censored] = own_levels + within * truncated_quantiles(
            lower, upper, generator.random(len(censored))
        )
        if done >= SETTLING_ROUNDS:
            yield scores
