"""Where the readings say more than kriging can: at a sample itself, and around a wild value."""

from collections.abc import Callable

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


class Observed:
    """Corrects forecasts for `sites`.

    At a sample, the value is the one measured, or the forecast from the other sites cut to its interval.
    Where sites were revisited, a new reading is in question and neither holds.

    A wild value may be a fault or a spill. A site takes it with the chance (1 - d / e)^2, where d is the
    distance to it and e that to the nearest ordinary sample, and otherwise follows the model.
    """

    def __init__(self, fit: Fit, sites: Floats, covariates: Covariates, may_be_sampled: Flags) -> None:
        self._transform = fit.transform
        rows, samples = _at_samples(fit, sites, covariates, np.flatnonzero(may_be_sampled))
        exact, readings = fit.readings.exact[samples], fit.readings
        self._exact, self._values = rows[exact], readings.low[samples[exact], None]
        self._censored, samples = rows[~exact], samples[~exact]
        if len(samples):
            self._low, self._high = readings.low[samples, None], readings.high[samples, None]
            self._forecast = from_other_sites(fit.process, readings, fit.evidence, samples).take(
                np.s_[:, None]
            )
            self._bounds = self._forecast.standardise(fit.transform.score_bounds(self._low, self._high))
        self._near_wild, self._wild_chance, self._wild = _near_wild_values(fit, sites)
        self._wild_is_high = self._wild > readings.middle[np.argmin(fit.wild)]

    @property
    def rows(self) -> Integers:
        """The sites whose forecasts it corrects."""
        return np.unique(np.concatenate([self._exact, self._censored, self._near_wild]))

    def exceedance(self, chances: Floats, thresholds: Floats) -> Floats:
        """From the model's `chances` (sites, thresholds), which are changed in place."""
        chances[self._near_wild] += self._wild_chance * (
            (self._wild >= thresholds) - chances[self._near_wild]
        )
        chances[self._exact] = self._values >= thresholds
        if len(self._censored):
            cuts = self._forecast.standardise(self._transform.cuts(thresholds))
            chances[self._censored] = _share_above(cuts, *self._bounds)
        return chances

    def quantiles(
        self, levels: Floats, values: Floats, others: Callable[[Integers, Floats], Floats]
    ) -> Floats:
        """From the model's `values` at `levels`. `others` gives its quantiles for some rows at their own."""
        chance = self._wild_chance
        own = (levels - chance * ~self._wild_is_high) / np.maximum(1 - chance, 1e-12)
        is_tame = (own >= 0) & (own <= 1)
        values[self._near_wild] = np.where(is_tame, others(self._near_wild, own.clip(0, 1)), self._wild)
        return self._with_samples(values, self._exact, self._censored, levels)

    def replicates(self, values: Floats, levels: Floats, draws: Floats) -> Floats:
        """From the model's `values` at its own `rows`, whose ranks among all replicates are their `levels`.

        One uniform draw a replicate decides how far the wild values reach in it.
        """
        near_wild, exact, censored = (
            np.searchsorted(self.rows, part) for part in (self._near_wild, self._exact, self._censored)
        )
        values[near_wild] = np.where(draws < self._wild_chance, self._wild, values[near_wild])
        return self._with_samples(values, exact, censored, levels[censored])

    def _with_samples(self, values: Floats, exact: Integers, censored: Integers, levels: Floats) -> Floats:
        values[exact] = self._values
        if len(censored):
            scores = self._forecast(truncated_quantiles(self._bounds[0], self._bounds[1], levels))
            values[censored] = self._transform.inverse(scores).clip(
                self._low, np.nextafter(self._high.astype(values.dtype), -np.inf)
            )
        return values


def _at_samples(fit: Fit, sites: Floats, covariates: Covariates, rows: Integers) -> tuple[Integers, Integers]:
    """Those of `rows` that have a sample's place and covariates, and those samples."""
    readings = fit.readings
    found, places = coinciding(sites[rows[:0] if fit.is_revisited else rows], readings.places)
    rows, samples = rows[found], np.searchsorted(readings.site, places)
    same = np.bincount(readings.site)[places] == 1
    for name, column in readings.covariates.items():
        same &= same_entries(covariates[name][rows], column[samples])
    return rows[same], samples[same]


def _near_wild_values(fit: Fit, sites: Floats) -> tuple[Integers, Floats, Floats]:
    """The sites that may take a wild value, and as columns, that chance and that value."""
    readings, isotropic = fit.readings, fit.process.correlation.isotropic
    if not fit.wild.any():
        return np.empty(0, np.intp), np.empty((0, 1)), np.empty((0, 1))
    sites, places, wild_site = isotropic(sites), isotropic(readings.places), readings.site[fit.wild]
    reach = WILD_REACH * float(np.median(local_spacing(places, thinned(len(places), 1000))))
    gaps, nearest = KDTree(places[wild_site]).query(sites, distance_upper_bound=reach)
    rows = np.flatnonzero(np.isfinite(gaps))
    bounds = np.minimum(KDTree(np.delete(places, wild_site, axis=0)).query(sites[rows])[0], reach)
    # Where a site was visited often, perhaps only a few of the readings were wild.
    shares = readings.site_means(fit.wild.astype(float))[wild_site[nearest[rows]]]
    chances = shares * (1 - gaps[rows] / np.maximum(bounds, 1e-12 * reach)).clip(0) ** 2
    rows, chances = rows[chances > 0], chances[chances > 0]
    return rows, chances[:, None], readings.low[fit.wild][nearest[rows], None]


def _share_above(cuts: Floats, lower: Floats, upper: Floats) -> Floats:
    """(Phi(upper) - Phi(cut)) / (Phi(upper) - Phi(lower)), from whichever tail keeps its digits."""
    flip = lower > -upper
    low, cut, high = (log_ndtr(np.where(flip, -end, end)) for end in (lower, cuts.clip(lower, upper), upper))
    top = np.maximum(low, high)
    return np.abs(np.exp(high - top) - np.exp(cut - top)) / np.abs(np.exp(high - top) - np.exp(low - top))
