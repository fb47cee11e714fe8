"""What a site's mean, or another statistic of its rows, can be when some of those rows are censored."""

from collections.abc import Callable, Iterator

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.model.evidence import truncated_quantiles

BURN_IN_ROUNDS = 60
COUNTED_ROUNDS = 100
# The bounds lie this many standard deviations from the statistic's expected value.
HALF_WIDTH = 2.0
# Before the rows are seen, their spreads between sites and at a site are taken to be these, as surely as
# so many rows would tell. They are in logarithms, or else in standard deviations of the stated numbers.
USUAL_BETWEEN = 1.0
USUAL_WITHIN = 0.5
PRIOR_ROWS = 1


def likely_bounds(rows: Floats, site: Integers, merge: Callable[[Floats], Floats]) -> Floats:
    """Give bounds (2, sites) on the statistic that `merge` makes of each site's rows.

    `rows` (2, n) holds each row's own bounds, and `site` (n,) its site. `merge` turns a value for each row
    into one for each site.

    Merging the rows' own bounds allows any value that is possible. But beside readings of 0.8 and 1.1,
    a `<5` is near 1, so these are only as wide as the site's other rows leave likely.
    """
    low, high = rows
    possible = np.array([merge(low), merge(high)])
    can_narrow = (possible[0] < possible[1]) & (np.bincount(site) > 1)
    if not can_narrow.any():
        return possible
    is_amount = low.min() >= 0 and (high > 0).mean() > 0.5
    scale = _Logarithm(rows) if is_amount else _Standardised(rows)
    is_non_detect = (low == low.min()) & (low < high) & np.isfinite(high)
    bounds = scale.forward(rows)
    bounds[0, is_non_detect] = -np.inf

    total = np.zeros(possible.shape[1])
    squares = np.zeros(possible.shape[1])
    for scores in _completions(bounds, site):
        statistic = scale.forward(merge(scale.inverse(scores)))
        total += statistic
        squares += statistic**2
    mean = total / COUNTED_ROUNDS
    spread = np.sqrt(np.maximum(squares / COUNTED_ROUNDS - mean**2, 0))
    likely = scale.inverse(mean + HALF_WIDTH * np.outer([-1, 1], spread)).clip(*possible)

    # How far below its limits a site of non-detects alone lies is for its neighbours to tell. So, too, above.
    is_bounded_below = np.bincount(site, ~is_non_detect) > 0
    is_bounded_above = np.bincount(site, np.isfinite(high)) > 0
    return np.where(can_narrow & np.array([is_bounded_below, is_bounded_above]), likely, possible)


class _Logarithm:
    """The scale for amounts. A measured zero counts as a tenth of the least number that is stated."""

    def __init__(self, rows: Floats) -> None:
        self._least = rows[rows > 0].min() / 10

    def forward(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, self._least))

    def inverse(self, scores: Floats) -> Floats:
        return np.exp(scores)


class _Standardised:
    """The scale for values that may be negative."""

    def __init__(self, rows: Floats) -> None:
        self._unit = rows[np.isfinite(rows)].std()

    def forward(self, values: Floats) -> Floats:
        return values / self._unit

    def inverse(self, scores: Floats) -> Floats:
        return scores * self._unit


def _completions(bounds: Floats, site: Integers) -> Iterator[Floats]:
    """Draw scores for all rows, each within its `bounds` (2, n), by Gibbs sampling from the model

        score = level of its site + within * e,    level = centre + between * e,    e standard normal

    Each draw overwrites the last.
    """
    generator = np.random.default_rng(4)
    visits = np.bincount(site)
    censored = np.flatnonzero(bounds[0] < bounds[1])
    scores = np.where(np.isfinite(bounds[1]), bounds[1], bounds[0])
    levels = np.bincount(site, scores) / visits

    def draw_spread(deviations: Floats, usual: float) -> float:
        squares = deviations @ deviations + PRIOR_ROWS * usual**2
        return float(np.sqrt(squares / generator.chisquare(len(deviations) + PRIOR_ROWS)))

    for done in range(BURN_IN_ROUNDS + COUNTED_ROUNDS):
        centre = levels.mean()
        between = draw_spread(levels - centre, USUAL_BETWEEN)
        within = draw_spread(scores - levels[site], USUAL_WITHIN)

        precision = 1 / between**2 + visits / within**2
        expected = (centre / between**2 + np.bincount(site, scores) / within**2) / precision
        levels = expected + generator.standard_normal(len(visits)) / np.sqrt(precision)

        own_levels = levels[site[censored]]
        lower, upper = (bounds[:, censored] - own_levels) / within
        deviates = truncated_quantiles(lower, upper, generator.random(len(censored)))
        scores[censored] = own_levels + within * deviates
        if done >= BURN_IN_ROUNDS:
            yield scores
