"""What a sum or a maximum of several substances is likely to be, when some of them are censored or missing.

The bounds of the parts add up to an interval that surely holds the sum. But a fit takes every value in an
interval to be as possible as the survey's distribution makes it, and twenty non-detects are never all near
their limits. Nor is a minor substance that was not measured likely to be huge. So the unknown parts are
simulated, and the fit gets the interval that the simulated sums fill.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats, Integers
from riskmap.fitting.propagation import weigh_intervals
from riskmap.model.evidence import Normal, truncated_quantiles

SETTLING_ROUNDS = 30
COUNTED_ROUNDS = 100
# The bounds are these quantiles of the simulated values.
LIKELY_RANGE = (0.02, 0.98)
NEIGHBOURS = 6
PREDICTORS = 3
# A measured zero counts as this share of the least positive number that its substance has.
ZERO_AS_SHARE = 0.1
# These say what is assumed of a substance that is hardly ever detected. All are in natural logarithms.
USUAL_SPREAD = 1.0
PRIOR_SAMPLES = 4
LEVEL_DOUBT = 2.0
SLOPE_DOUBT = 0.5


def likely_combined_bounds(parts: Floats, places: Floats, combine: Callable[[Floats], Floats]) -> Floats:
    """Give (2, n) bounds on the combined value of n samples, within those that are certain.

    `parts` are the (2, n, k) bounds of k substances, and `places` the (n, 2) planar coordinates. `combine`
    takes the sum or the maximum over the last axis. The order of the samples does not matter.
    """
    certain = combine(parts)
    if not (certain[0] < certain[1]).any():
        return certain
    order = np.lexsort((*parts[0].T, *parts[1].T, *places.T))
    likely = np.empty_like(certain)
    likely[:, order] = _simulated_bounds(parts[:, order], places[order], combine)
    return likely.clip(*certain)


def _simulated_bounds(parts: Floats, places: Floats, combine: Callable[[Floats], Floats]) -> Floats:
    low, high = parts
    is_exact = low == high
    # Measured parts keep their own values, which may be zero or, after a blank correction, negative.
    simulated = [
        combine(np.where(is_exact, low, np.exp(logarithms)))
        for logarithms in _completions(_log_bounds(parts), places)
    ]
    likely = np.quantile(simulated, LIKELY_RANGE, axis=0)
    # How far below its limits a sample of non-detects alone lies is for the fit to tell. So, too, above.
    is_found = is_exact | _is_over_range(parts)
    likely[0, ~is_found.any(axis=1)] = -np.inf
    likely[1, _is_over_range(parts).any(axis=1)] = np.inf
    return likely


def _is_over_range(parts: Floats) -> Flags:
    low, high = parts
    return np.asarray(np.isinf(high) & (low > np.maximum(low.min(axis=0), 0)))


def _least_positive(bounds: Floats) -> float:
    stated = bounds[(bounds > 0) & np.isfinite(bounds)]
    return float(stated.min()) if len(stated) else 1.0


def _log_bounds(parts: Floats) -> Floats:
    """Give the logarithms of the bounds. An interval from zero or less has no lower end."""
    zeros = [ZERO_AS_SHARE * _least_positive(own) for own in np.moveaxis(parts, -1, 0)]
    bounds = np.log(np.maximum(parts, zeros))
    low, high = parts
    bounds[0, (low < high) & (low <= 0)] = -np.inf
    return bounds


def _completions(bounds: Floats, places: Floats) -> Iterator[Floats]:
    """Yield (n, k) logarithms of all parts, each within its `bounds`, by chained censored regressions.

    Each substance in turn is regressed on three things, and its unknown values are then drawn anew: the level
    of the sample's other substances, that level at the neighbours, and its own values at the neighbours.
    """
    generator = np.random.default_rng(0)
    neighbours = _neighbours(places)
    is_unknown = bounds[0] < bounds[1]
    scores = _first_guess(bounds)
    regressions = [_CensoredRegression(own.mean(), generator) for own in scores.T]
    # A substance tells of the others as far as it was really measured.
    weights = (~is_unknown).mean(axis=0) + 1 / len(places)
    incomplete = np.flatnonzero(is_unknown.any(axis=0))
    for done in range(SETTLING_ROUNDS + COUNTED_ROUNDS):
        # A substance that is seldom detected is assumed to follow its predictors as the others do.
        slopes = [regressions[substance].slopes for substance in incomplete]
        usual_slopes = np.average(slopes, axis=0, weights=weights[incomplete])
        weighted_sum = scores @ weights
        for substance in incomplete:
            own = scores[:, substance]
            weight = weights[substance]
            others_sum = weighted_sum - weight * own
            others = others_sum / (weights.sum() - weight)
            predictors = np.column_stack(
                [others, others[neighbours].mean(axis=1), own[neighbours].mean(axis=1)]
            )
            expected, spread = regressions[substance].refit(bounds[..., substance], predictors, usual_slopes)
            rows = is_unknown[:, substance]
            lower, upper = (bounds[:, rows, substance] - expected[rows]) / spread
            deviates = truncated_quantiles(lower, upper, generator.random(len(lower)))
            scores[rows, substance] = expected[rows] + spread * deviates
            weighted_sum = others_sum + weight * scores[:, substance]
        if done >= SETTLING_ROUNDS:
            yield scores


def _neighbours(places: Floats) -> Integers:
    """Give the nearest other samples of each. Those of the same site come first."""
    count = min(NEIGHBOURS, len(places) - 1)
    if count == 0:
        return np.zeros((1, 1), dtype=int)
    nearest = KDTree(places).query(places, count + 1)[1]
    is_itself = nearest == np.arange(len(places))[:, None]
    others_first = np.argsort(is_itself, axis=1, kind="stable")
    return np.take_along_axis(nearest, others_first[:, :count], axis=1)


def _first_guess(bounds: Floats) -> Floats:
    """Start a non-detect one usual spread below its limit, and a gap at its substance's median."""
    low, high = bounds
    stated = np.where(np.isfinite(low), low, high - USUAL_SPREAD)
    for column in stated.T:
        is_gap = np.isinf(column)
        column[is_gap] = 0.0 if is_gap.all() else np.median(column[~is_gap])
    return stated


class _CensoredRegression:
    """The linear regression of one substance's logarithms, improved by one Newton step at a time."""

    def __init__(self, usual_level: float, generator: np.random.Generator) -> None:
        self._generator = generator
        self._usual_level = usual_level
        self._coefficients = np.array([usual_level, *[0.0] * PREDICTORS])
        self._variance = USUAL_SPREAD**2

    @property
    def slopes(self) -> Floats:
        return self._coefficients[1:]

    def refit(self, bounds: Floats, predictors: Floats, usual_slopes: Floats) -> tuple[Floats, float]:
        """Fit to the (2, n) `bounds` of the logarithms. Give a draw of the fitted values, and the spread."""
        count = len(predictors)
        design = np.column_stack([np.ones(count), predictors - predictors.mean(axis=0)])
        expected = design @ self._coefficients
        # Each interval teaches as much as a value with some noise would.
        evidence = weigh_intervals(bounds, Normal(expected, np.full(count, self._variance)))
        precisions = 1 / (self._variance + evidence.variance)

        prior_precisions = np.array([LEVEL_DOUBT, *[SLOPE_DOUBT] * PREDICTORS]) ** -2
        prior_means = np.array([self._usual_level, *usual_slopes])
        weighted = design.T * precisions
        covariance = np.linalg.inv(weighted @ design + np.diag(prior_precisions))
        self._coefficients = covariance @ (weighted @ evidence.mean + prior_precisions * prior_means)

        # This is a step of expectation maximisation, in which a measured value keeps its whole residual.
        kept_shares = self._variance * precisions
        squares = np.sum((kept_shares * (evidence.mean - expected)) ** 2 + kept_shares * evidence.variance)
        self._variance = float(squares + PRIOR_SAMPLES * USUAL_SPREAD**2) / (count + PRIOR_SAMPLES)

        # The coefficients are uncertain, and that must widen the simulated sums too.
        errors = np.linalg.cholesky(covariance) @ self._generator.standard_normal(len(covariance))
        return design @ (self._coefficients + errors), float(np.sqrt(self._variance))
