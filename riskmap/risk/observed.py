"""Where the readings say more than kriging can: at a sample itself, and around a wild value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from riskmap.arrays import Covariates, Flags, Floats, Integers, same_entries
from riskmap.kriging.neighbours import coinciding, local_spacing, thinned
from riskmap.model.evidence import truncated_quantiles
from riskmap.model.fitted import Fit
from riskmap.model.left_out import from_other_sites

# How far a wild value reaches where no other sample bounds it, in typical spacings of the samples.
WILD_REACH = 3.0
SPACINGS_MEASURED = 1000
TINY = 1e-12
# A censored sample's expected value is the mean of its quantiles at these levels.
EVEN_LEVELS = (np.arange(200) + 0.5) / 200


class SampledSites(NamedTuple):
    """Sites that coincide with a sample."""

    rows: Integers
    """Their rows among the sites."""
    samples: Integers
    """Their rows among the readings."""

    def where(self, chosen: Flags) -> "SampledSites":
        """Return the chosen ones."""
        return SampledSites(self.rows[chosen], self.samples[chosen])


class NearWild(NamedTuple):
    """The sites that may take a wild value."""

    rows: Integers
    chance: Floats
    """(rows, 1): the probability that each does."""
    value: Floats
    """(rows, 1): the wild value that it would take."""


class Observed:
    """Corrects the model's forecasts for `sites`, of which only those that `may_be_sampled` are looked up.

    At a sample, the value is the one measured, or the forecast from the other sites cut to its interval.
    Where sites were revisited, a new reading is in question and neither holds.

    A wild value may be a fault or a spill. A site takes it with the chance (1 - d / e)^2, where d is the
    distance to it and e that to the nearest ordinary sample, and otherwise follows the model.
    """

    def __init__(self, fit: Fit, sites: Floats, covariates: Covariates, may_be_sampled: Flags) -> None:
        matches = _sites_at_samples(fit, sites, covariates, may_be_sampled)
        is_exact = fit.readings.exact[matches.samples]
        self._measured = matches.where(is_exact)
        self._measured_values = fit.readings.low[self._measured.samples, None]
        self._censored = matches.where(~is_exact)
        self._intervals = _CensoredForecast(fit, self._censored.samples) if (~is_exact).any() else None
        self._wild = _near_wild_values(fit, sites)
        an_ordinary_value = fit.readings.middle[np.argmin(fit.wild)]
        self._wild_is_high = self._wild.value > an_ordinary_value
        self.rows: Integers = np.union1d(matches.rows, self._wild.rows)
        """The sites whose forecasts it corrects, in rising order."""

    def exceedance(self, chances: Floats, thresholds: Floats) -> Floats:
        """Correct the model's `chances` (sites, thresholds) in place, and return them."""
        wild = self._wild
        chances[wild.rows] += wild.chance * ((wild.value >= thresholds) - chances[wild.rows])
        chances[self._measured.rows] = self._measured_values >= thresholds
        if self._intervals:
            chances[self._censored.rows] = self._intervals.exceedance(thresholds)
        return chances

    def mean(self, means: Floats) -> Floats:
        """Correct the model's expected values (sites,) in place, and return them."""
        wild = self._wild
        means[wild.rows] += wild.chance[:, 0] * (wild.value[:, 0] - means[wild.rows])
        means[self._measured.rows] = self._measured_values[:, 0]
        if self._intervals:
            means[self._censored.rows] = self._intervals.quantiles(EVEN_LEVELS, means.dtype).mean(axis=1)
        return means

    def quantiles(
        self, levels: Floats, values: Floats, model_quantiles: Callable[[Integers, Floats], Floats]
    ) -> Floats:
        """Correct the model's quantiles `values` (sites, levels) in place, and return them.

        `model_quantiles(rows, levels)` gives the model's quantiles of some sites, each at levels of its own.
        """
        wild = self._wild
        chance_below = wild.chance * ~self._wild_is_high
        among_ordinary = (levels - chance_below) / np.maximum(1 - wild.chance, TINY)
        is_ordinary = (among_ordinary >= 0) & (among_ordinary <= 1)
        ordinary = model_quantiles(wild.rows, among_ordinary.clip(0, 1))
        values[wild.rows] = np.where(is_ordinary, ordinary, wild.value)
        values[self._measured.rows] = self._measured_values
        if self._intervals:
            values[self._censored.rows] = self._intervals.quantiles(levels, values.dtype)
        return values

    def replicates(self, values: Floats, levels: Floats, reach_draws: Floats) -> Floats:
        """Correct the model's replicates `values` of the sites in `rows` in place, and return them.

        `levels` are their ranks, from 0 to 1, among all replicates of a site. One of the uniform
        `reach_draws` for each replicate decides how far the wild values reach in it.
        """
        near_wild = np.searchsorted(self.rows, self._wild.rows)
        values[near_wild] = np.where(reach_draws < self._wild.chance, self._wild.value, values[near_wild])
        values[np.searchsorted(self.rows, self._measured.rows)] = self._measured_values
        if self._intervals:
            censored = np.searchsorted(self.rows, self._censored.rows)
            values[censored] = self._intervals.quantiles(levels[censored], values.dtype)
        return values


class _CensoredForecast:
    """For some censored samples, the forecast from the other sites, cut to each one's interval."""

    def __init__(self, fit: Fit, samples: Integers) -> None:
        self._transform = fit.transform
        self._low = fit.readings.low[samples, None]
        self._high = fit.readings.high[samples, None]
        forecast = from_other_sites(fit.process, fit.readings, fit.evidence, samples)
        self._forecast = forecast.take(np.s_[:, None])
        score_bounds = fit.transform.score_bounds(self._low, self._high)
        self._lower, self._upper = self._forecast.standardise(score_bounds)

    def exceedance(self, thresholds: Floats) -> Floats:
        cuts = self._forecast.standardise(self._transform.cuts(thresholds))
        return _share_above(cuts, self._lower, self._upper)

    def quantiles(self, levels: Floats, dtype: np.dtype) -> Floats:
        scores = self._forecast(truncated_quantiles(self._lower, self._upper, levels))
        # A non-detect stays below its detection limit, in whatever precision it is stored.
        just_below = np.nextafter(self._high.astype(dtype), -np.inf)
        return self._transform.inverse(scores).clip(self._low, just_below)


def _sites_at_samples(fit: Fit, sites: Floats, covariates: Covariates, may_be_sampled: Flags) -> SampledSites:
    """Find the sites that have the place and the covariates of a sample that is alone at its place."""
    readings = fit.readings
    candidates = np.empty(0, np.intp) if fit.is_revisited else np.flatnonzero(may_be_sampled)
    found, places = coinciding(sites[candidates], readings.places)
    matches = SampledSites(candidates[found], np.searchsorted(readings.site, places))
    is_same = np.bincount(readings.site)[places] == 1
    for name, column in readings.covariates.items():
        is_same &= same_entries(covariates[name][matches.rows], column[matches.samples])
    return matches.where(is_same)


def _near_wild_values(fit: Fit, sites: Floats) -> NearWild:
    if not fit.wild.any():
        return NearWild(np.empty(0, np.intp), np.empty((0, 1)), np.empty((0, 1)))
    readings = fit.readings
    points = fit.process.correlation.isotropic(sites)
    sampled = fit.process.correlation.isotropic(readings.places)
    wild_site = readings.site[fit.wild]
    reach = WILD_REACH * float(np.median(local_spacing(sampled, thinned(len(sampled), SPACINGS_MEASURED))))
    to_wild, nearest_wild = KDTree(sampled[wild_site]).query(points, distance_upper_bound=reach)
    within_reach = np.flatnonzero(np.isfinite(to_wild))
    to_ordinary, _ = KDTree(np.delete(sampled, wild_site, axis=0)).query(points[within_reach])
    closeness = 1 - to_wild[within_reach] / to_ordinary.clip(TINY * reach, reach)
    # Where a site was visited often, perhaps only a few of the readings were wild.
    wild_share = readings.site_means(fit.wild.astype(float))[wild_site[nearest_wild[within_reach]]]
    chances = wild_share * closeness.clip(0) ** 2
    rows = within_reach[chances > 0]
    return NearWild(rows, chances[chances > 0, None], readings.low[fit.wild][nearest_wild[rows], None])


def _share_above(cuts: Floats, lower: Floats, upper: Floats) -> Floats:
    """Give (Phi(upper) - Phi(cut)) / (Phi(upper) - Phi(lower)), from whichever tail keeps its digits."""
    is_upper_tail = lower > -upper

    def log_tail(scores: Floats) -> Floats:
        return log_ndtr(np.where(is_upper_tail, -scores, scores))

    at_lower = log_tail(lower)
    at_cut = log_tail(cuts.clip(lower, upper))
    at_upper = log_tail(upper)
    largest = np.maximum(at_lower, at_upper)
    above_cut = np.exp(at_upper - largest) - np.exp(at_cut - largest)
    whole = np.exp(at_upper - largest) - np.exp(at_lower - largest)
    return np.abs(above_cut) / np.abs(whole)
