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
from riskmap.validation.scores import LEVELS, Prediction, Validation, compare, skills

MOST_LEFT_OUT = 5000
MOST_MATCHED, MOST_MAP_SITES = 1000, 2000
# By this share of the samples, their distances may fall short of the map's by chance alone.
MATCHING_SLACK = 0.03
# Degrees of freedom that the variogram and the variance took from the samples that are left out.
FITTED_TO_ALL = 2
LOOKED_AHEAD = 100
SURPRISES_LISTED = 5


class Surprise(NamedTuple):
    reading: int
    deviations: float
    """How far it lies from the forecast, in standard deviations on the model's scale."""
    expected: tuple[float, float, float]
    """The forecast's 5%, 50% and 95% quantiles."""


class LeftOut(NamedTuple):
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
        own, base = ((self.weights * errors).sum(axis=0) for errors in (self.own, self.base))
        return skills(own, base, self.happened, self.weights > 0)


def forecast_left_out(fit: Fit, B: int, seed: int) -> LeftOut:
    """Each site kriged from the others. Of a large survey, a thinning and all wild values."""
    chosen = np.union1d(thinned(len(fit.readings), 4 * MOST_LEFT_OUT), np.flatnonzero(fit.wild))
    return LeftOut(chosen, _forecast(fit, fit.process, chosen, B, seed))


def leave_one_out(fit: Fit, left: LeftOut, thresholds: Sequence[float], below: bool = False) -> Validation:
    """Optimistic, because the model was fitted to all the samples."""
    limits, chosen = np.asarray(thresholds, dtype=float), thinned(len(fit.readings), MOST_LEFT_OUT)
    forecast = left.forecast.take(np.searchsorted(left.readings, chosen))
    predictions = {
        "riskmap": Prediction(forecast.exceedance(limits), forecast.quantiles(LEVELS)),
        "base_rate": base_rate(fit.readings, len(chosen), limits),
    }
    return compare("leave_one_out", predictions, fit.readings[chosen], limits, below)


def map_errors(fit: Fit, sites: Floats, thresholds: Sequence[float], B: int, seed: int) -> MapErrors:
    """The errors to be expected at `sites`, by nearest neighbour distance matching (Milà et al. 2022).

    Each sample is forecast without its nearest neighbours, so that the distances left are those that the
    sites have from the samples. It counts for the area that it represents.
    """
    readings, limits = fit.readings, np.asarray(thresholds, dtype=float)
    matched = thinned(len(readings.places), MOST_MATCHED)
    isotropic, areas = fit.process.correlation.isotropic, represented_areas(readings.places, matched)
    wanted = isotropic(sites[thinned(len(sites), MOST_MAP_SITES)])
    radii = matching_radii(isotropic(readings.places), matched, areas, wanted)
    chosen = np.flatnonzero(np.isin(readings.site, matched))
    chosen = chosen[thinned(len(chosen), MOST_LEFT_OUT)]
    site = np.searchsorted(matched, readings.site[chosen])
    forecast = _forecast(fit, _without_trend(fit, matched, areas), chosen, B, seed, radii[site])
    flat = base_rate(readings[readings.representative()], len(chosen), limits)
    happened, known = readings[chosen].outcomes(limits)
    weights = known * (areas[site] / np.bincount(site)[site])[:, None]
    places = separate_places(readings.places)
    return MapErrors(
        limits,
        own=(forecast.exceedance(limits) - happened) ** 2 * (1 + FITTED_TO_ALL / places),
        base=(flat.exceedance - happened) ** 2,
        happened=happened,
        weights=weights / np.maximum(weights.sum(axis=0), 1e-300),
        places=min(places, len(matched)),
    )


def matching_radii(points: Floats, chosen: Integers, weights: Floats, sites: Floats) -> Floats:
    """Around each chosen point, the radius to clear so that the distances to the nearest point left are
    distributed like those from `sites`. The shortest is lengthened for as long as too many are that short."""
    tree, radii, settled = KDTree(points), np.zeros(len(chosen)), -MATCHING_SLACK
    wanted, weights = np.sort(tree.query(sites)[0]), weights / weights.sum()
    nearest = tree.query(points[chosen], LOOKED_AHEAD)[0].tolist()
    waiting = sorted((gaps[1], index) for index, gaps in enumerate(nearest))
    while waiting:
        gap, index = heapq.heappop(waiting)
        least = wanted[int(max(settled + weights[index] / 2, 0) * len(wanted))]
        if gap >= least:
            settled += weights[index]
            continue
        radii[index], point = least, points[chosen[index]]
        if least < nearest[index][-1]:
            gap = nearest[index][bisect(nearest[index], least)]
        else:
            gap = tree.query(point, [tree.query_ball_point(point, least, return_length=True) + 1])[0][0]
        heapq.heappush(waiting, (max(gap, least), index))
    return radii


def preference(fit: Fit) -> float:
    """How much higher the samples rank, from 0 to 1, than the area that they represent."""
    chosen = thinned(len(fit.readings.places), MOST_LEFT_OUT)
    ranks = fit.readings.site_means(fit.readings.ranks)[chosen]
    return float(ranks.mean() - np.average(ranks, weights=represented_areas(fit.readings.places, chosen)))


def surprises(fit: Fit, left: LeftOut) -> list[Surprise]:
    """The readings that the other sites explain worst, the worst first, and one for a site."""
    readings, chosen = fit.readings, left.readings
    forecast = replace(left.forecast, draws=balanced_draws(fit.calibration.pool, 1000, 0))
    ends = readings.low[chosen], np.nextafter(readings.high[chosen], np.inf)
    over, under = (
        (fit.transform.cuts(end).clip(-1e3, 1e3) - forecast.centre) / forecast.spread for end in ends
    )
    deviations = over.clip(0) + under.clip(None, 0)
    worst = np.lexsort((-np.abs(deviations), ~fit.wild[chosen]))
    worst = worst[np.sort(np.unique(readings.site[chosen[worst]], return_index=True)[1])[:SURPRISES_LISTED]]
    expected = forecast.take(worst).quantiles([0.05, 0.5, 0.95]).tolist()
    return list(map(Surprise, chosen[worst].tolist(), deviations[worst].tolist(), map(tuple, expected)))


def _forecast(
    fit: Fit, process: Process, chosen: Integers, B: int, seed: int, radii: Floats | None = None
) -> Distribution:
    readings, calibration = fit.readings, fit.calibration
    mean, variance = from_other_sites(process, readings, fit.evidence, chosen, radii)
    factor = calibration.relative_spread(readings.coordinates[chosen], rows_of(readings.covariates, chosen))
    spread = factor * np.sqrt(variance * (1 + calibration.optimism))
    return Distribution(fit, mean, spread, balanced_draws(calibration.pool, B, seed))


def _without_trend(fit: Fit, sites: Integers, areas: Floats) -> Process:
    """The trend passes through the very samples that are left out, so it too must be kriged from the rest."""
    process, places = fit.process, fit.readings.places[sites]
    trend = process.trend.at(places)
    level = float(np.average(trend, weights=areas))
    share = np.average((trend - level) ** 2, weights=areas) / np.mean(process.spread(places) ** 2)
    scale = process.trend_error.scale or np.ptp(places, axis=0).max() / 3
    error = process.trend_error._replace(share=process.trend_error.share + share, scale=scale)
    return replace(process, trend=Surface.constant(level), trend_error=error)
