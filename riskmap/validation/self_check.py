"""What a fit's own samples say of it, without fitting again."""

import heapq
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats, Integers, rows_of
from riskmap.kriging.neighbours import represented_areas, separate_places, thinned
from riskmap.model.fitted import Fit
from riskmap.model.left_out import from_other_sites
from riskmap.model.process import Process
from riskmap.model.surface import Surface
from riskmap.risk.pointwise import Distribution, balanced_draws
from riskmap.validation.baselines import base_rate
from riskmap.validation.prediction import LEVELS, Prediction
from riskmap.validation.scores import Validation, compare, skills

# Of a larger survey, so many readings are scored, and so many are searched for surprises.
MOST_LEFT_OUT = 5000
MOST_SEARCHED = 4 * MOST_LEFT_OUT
# The distances of so many sampled sites are matched to those of so many of the map's.
MOST_MATCHED = 1000
MOST_MAP_SITES = 2000
# By this share of the samples, their distances may fall short of the map's by chance alone.
MATCHING_SLACK = 0.03
# The variogram and the variance took so many degrees of freedom from the samples that are left out.
FITTED_TO_ALL = 2
# So many neighbours of each point are found at once, as most radii stay among them.
LOOKED_AHEAD = 100
SURPRISES_LISTED = 5
SURPRISE_DRAWS = 1000
SURPRISE_LEVELS = (0.05, 0.5, 0.95)
# On the model's scale, this stands for an open end of a reading's bounds.
FARTHEST_SCORE = 1e3
# Weights that add up to less are all zero.
LEAST_TOTAL_WEIGHT = 1e-300
# A trend's error that has no scale of its own gets one of so many parts of the survey's width.
TREND_SCALE_PARTS = 3


class Surprise(NamedTuple):
    """A reading that the other sites explain badly, by its index among the fit's."""

    reading: int
    deviations: float
    """How far it lies from the forecast, in standard deviations on the model's scale."""
    expected: tuple[float, float, float]
    """The forecast's 5%, 50% and 95% quantiles."""


class LeftOut(NamedTuple):
    """The indices of some of a fit's readings, and the forecast of each from the other sites."""

    readings: Integers
    forecast: Distribution


class MapErrors(NamedTuple):
    """The squared errors of a map's probabilities and of the base rate's, as (samples, thresholds)."""

    thresholds: Floats
    own: Floats
    base: Floats
    happened: Flags
    weights: Floats
    """They add up to one at each threshold. A sample whose bounds cannot tell what happened has none."""
    places: float
    """How many separate places the samples stand for."""

    @property
    def skill(self) -> list[float | None]:
        """The Brier skill to be expected of the map at each threshold, or None where it cannot be judged."""
        own = (self.weights * self.own).sum(axis=0)
        base = (self.weights * self.base).sum(axis=0)
        return skills(own, base, self.happened, self.weights > 0)


def forecast_left_out(fit: Fit, B: int, seed: int) -> LeftOut:
    """Krige each site from the others, with `B` draws. Of a large survey, take some and all wild values."""
    chosen = np.union1d(thinned(len(fit.readings), MOST_SEARCHED), np.flatnonzero(fit.wild))
    return LeftOut(chosen, _forecast(fit, fit.process, chosen, B, seed))


def leave_one_out(fit: Fit, left: LeftOut, thresholds: Sequence[float], *, below: bool = False) -> Validation:
    """Return the scores of the `left` forecasts. They flatter, as the model was fitted to all samples."""
    threshold_values = np.asarray(thresholds, dtype=float)
    chosen = thinned(len(fit.readings), MOST_LEFT_OUT)
    forecast = left.forecast.take(np.searchsorted(left.readings, chosen))
    predictions = {
        "riskmap": Prediction(forecast.exceedance(threshold_values), forecast.quantiles(LEVELS)),
        "base_rate": base_rate(fit.readings, len(chosen), threshold_values),
    }
    return compare("leave_one_out", predictions, fit.readings[chosen], threshold_values, below=below)


def map_errors(fit: Fit, sites: Floats, thresholds: Sequence[float], B: int, seed: int) -> MapErrors:
    """Return the errors to be expected at the planar `sites`, from forecasts with `B` draws.

    This is nearest neighbour distance matching (Milà et al. 2022). Each sample is forecast without its
    nearest neighbours, so that the distances left are those that the sites have from the samples. It counts
    for the area that it represents.
    """
    readings = fit.readings
    threshold_values = np.asarray(thresholds, dtype=float)
    matched = thinned(len(readings.places), MOST_MATCHED)
    areas = represented_areas(readings.places, matched)
    isotropic = fit.process.correlation.isotropic
    wanted = isotropic(sites[thinned(len(sites), MOST_MAP_SITES)])
    radii = matching_radii(isotropic(readings.places), matched, areas, wanted)

    at_matched_sites = np.flatnonzero(np.isin(readings.site, matched))
    chosen = at_matched_sites[thinned(len(at_matched_sites), MOST_LEFT_OUT)]
    # This is the position of each chosen reading's site among the matched ones.
    site = np.searchsorted(matched, readings.site[chosen])
    forecast = _forecast(fit, _without_trend(fit, matched, areas), chosen, B, seed, radii[site])
    flat = base_rate(readings[readings.representative()], len(chosen), threshold_values)

    happened, known = readings[chosen].outcomes(threshold_values)
    area_per_reading = areas[site] / np.bincount(site)[site]
    weights = known * area_per_reading[:, None]
    places = separate_places(readings.places)
    return MapErrors(
        threshold_values,
        own=(forecast.exceedance(threshold_values) - happened) ** 2 * (1 + FITTED_TO_ALL / places),
        base=(flat.exceedance - happened) ** 2,
        happened=happened,
        weights=weights / np.maximum(weights.sum(axis=0), LEAST_TOTAL_WEIGHT),
        places=min(places, len(matched)),
    )


def matching_radii(points: Floats, chosen: Integers, weights: Floats, sites: Floats) -> Floats:
    """Return the radius to clear around each of the `chosen` points, which count by their `weights`.

    The gaps to the nearest points that are left are then distributed like those from `sites` to the points.
    The shortest gap is lengthened for as long as too many are that short.
    """
    tree = KDTree(points)
    wanted_gaps = np.sort(tree.query(sites)[0])
    shares = weights / weights.sum()
    # Each point's first neighbour is the point itself.
    neighbour_gaps = tree.query(points[chosen], LOOKED_AHEAD)[0].tolist()

    def first_gap_beyond(index: int, radius: float) -> float:
        gaps = neighbour_gaps[index]
        if radius < gaps[-1]:
            return gaps[bisect(gaps, radius)]
        point = points[chosen[index]]
        cleared = tree.query_ball_point(point, radius, return_length=True)
        return tree.query(point, [cleared + 1])[0][0]

    radii = np.zeros(len(chosen))
    settled_share = -MATCHING_SLACK
    waiting = sorted((gaps[1], index) for index, gaps in enumerate(neighbour_gaps))
    while waiting:
        gap, index = heapq.heappop(waiting)
        # The point comes next after the settled ones, so its gap should be at least the sites' at that rank.
        rank = max(settled_share + shares[index] / 2, 0)
        least_gap = wanted_gaps[int(rank * len(wanted_gaps))]
        if gap >= least_gap:
            settled_share += shares[index]
        else:
            radii[index] = least_gap
            heapq.heappush(waiting, (max(first_gap_beyond(index, least_gap), least_gap), index))
    return radii


def preference(fit: Fit) -> float:
    """Return how much higher the samples rank, from 0 to 1, than the area that they represent."""
    chosen = thinned(len(fit.readings.places), MOST_LEFT_OUT)
    ranks = fit.readings.site_means(fit.readings.ranks)[chosen]
    return float(ranks.mean() - np.average(ranks, weights=represented_areas(fit.readings.places, chosen)))


def surprises(fit: Fit, left: LeftOut) -> list[Surprise]:
    """Return the readings that the other sites explain worst: wild ones first, and one for a site."""
    readings = fit.readings
    chosen = left.readings
    forecast = replace(left.forecast, draws=balanced_draws(fit.calibration.pool, SURPRISE_DRAWS, seed=0))

    def standardised(values: Floats) -> Floats:
        scores = fit.transform.cuts(values).clip(-FARTHEST_SCORE, FARTHEST_SCORE)
        return (scores - forecast.centre) / forecast.spread

    # A reading deviates by as much as the nearer end of its bounds does.
    above = standardised(readings.low[chosen]).clip(min=0)
    below = standardised(np.nextafter(readings.high[chosen], np.inf)).clip(max=0)
    deviations = above + below

    ranked = np.lexsort((-np.abs(deviations), ~fit.wild[chosen]))
    _, first_of_site = np.unique(readings.site[chosen[ranked]], return_index=True)
    worst = ranked[np.sort(first_of_site)[:SURPRISES_LISTED]]
    expected = forecast.take(worst).quantiles(SURPRISE_LEVELS).tolist()
    return [
        Surprise(int(chosen[row]), float(deviations[row]), tuple(quantiles))
        for row, quantiles in zip(worst, expected, strict=True)
    ]


def _forecast(
    fit: Fit, process: Process, chosen: Integers, B: int, seed: int, radii: Floats | None = None
) -> Distribution:
    """Forecast the chosen readings from other sites, and from none within their `radii`."""
    readings = fit.readings
    calibration = fit.calibration
    mean, variance = from_other_sites(process, readings, fit.evidence, chosen, radii)
    factor = calibration.relative_spread(readings.coordinates[chosen], rows_of(readings.covariates, chosen))
    spread = factor * np.sqrt(variance * (1 + calibration.optimism))
    return Distribution(fit, mean, spread, balanced_draws(calibration.pool, B, seed))


def _without_trend(fit: Fit, sites: Integers, areas: Floats) -> Process:
    """Return the process with its trend turned into a smooth error about a constant level.

    The trend passes through the very samples that are left out, so it too must be kriged from the rest.
    """
    process = fit.process
    places = fit.readings.places[sites]
    trend = process.trend.at(places)
    level = float(np.average(trend, weights=areas))
    share = np.average((trend - level) ** 2, weights=areas) / np.mean(process.spread(places) ** 2)
    scale = process.trend_error.scale or np.ptp(places, axis=0).max() / TREND_SCALE_PARTS
    error = process.trend_error._replace(share=process.trend_error.share + share, scale=scale)
    return replace(process, trend=Surface.constant(level), trend_error=error)
