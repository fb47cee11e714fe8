"""The effect of a covariate where it is missing. It may be any of the effects that the samples show."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, gaps_in
from riskmap.kriging.neighbours import thinned
from riskmap.model.effects import Effects
from riskmap.model.readings import Readings

# So many readings tell well enough how much an effect varies.
MOST_READINGS = 2000


class GapNoise(NamedTuple):
    """For each reading, the variance of the effects of the covariates that it lacks."""

    shared: Floats
    """This part is of those that its whole site lacks, as under a raster's gap. Visits cannot average it."""
    own: Floats
    """This part is of those that another reading at its site has."""

    @classmethod
    def of(cls, effects: Effects, readings: Readings) -> "GapNoise":
        """Work it out. That takes a pass over the basis, so a caller that needs it often hands it on."""
        gaps = gaps_that_matter(effects, readings.covariates)
        if not gaps:
            return cls(np.zeros(len(readings)), np.zeros(len(readings)))
        covariance = _covariance_of_effects(effects, readings, list(gaps))
        total = _variance_of_sum(covariance, list(gaps.values()))
        if not readings.has_repeats:
            return cls(total, np.zeros(len(readings)))
        whole_site_gaps = [
            readings.site_means(gap.astype(float))[readings.site] == 1 for gap in gaps.values()
        ]
        shared = np.minimum(_variance_of_sum(covariance, whole_site_gaps), total)
        return cls(shared, total - shared)

    @property
    def total(self) -> Floats:
        """This is the sum of both parts."""
        return self.shared + self.own


def gap_variance(effects: Effects, readings: Readings, covariates: Covariates, count: int) -> Floats:
    """Give the variance of the unknown effects at `count` sites, from the gaps in their `covariates`."""
    gaps = gaps_that_matter(effects, covariates)
    if not gaps:
        return np.zeros(count)
    return _variance_of_sum(_covariance_of_effects(effects, readings, list(gaps)), list(gaps.values()))


def gaps_that_matter(effects: Effects, covariates: Covariates) -> dict[str, Flags]:
    """Mark where each covariate is missing, for those that have both an effect and a gap."""
    names = dict.fromkeys(part.covariate for part in effects.basis.parts if part.shape != "gap")
    gaps = {name: gaps_in(covariates[name]) for name in names}
    return {name: gap for name, gap in gaps.items() if gap.any()}


def hidden_by_gaps(effects: Effects, names: Collection[str]) -> Effects:
    """Give the effects that the values of the named covariates have, which a gap in them hides."""
    return effects.only(
        [part for part in effects.basis.parts if part.covariate in names and part.shape != "gap"]
    )


def _variance_of_sum(covariance: Floats, gaps: list[Flags]) -> Floats:
    """Give g' C g for each site, where g marks its gaps and C is the `covariance` of those effects.

    Layers of one map are missing together, and their effects may add up or cancel.
    """
    is_lacking = np.array(gaps, float)
    return np.sum(is_lacking * (covariance @ is_lacking), axis=0).clip(0)


def _covariance_of_effects(effects: Effects, readings: Readings, names: list[str]) -> Floats:
    """Give (names, names): how the covariates' effects covary, over the readings and the weights' doubt."""
    representative = readings.representative()
    used = readings[representative[thinned(len(representative), MOST_READINGS)]]
    hidden = hidden_by_gaps(effects, names)
    weights = hidden.weights[:-1]
    functions = hidden.basis.at(used.coordinates, used.covariates)
    functions -= functions.mean(axis=0)
    # This has an entry for each pair of functions. `belongs` adds them up for each pair of covariates.
    products = (functions.T @ functions) * (weights @ weights.T)
    belongs = np.zeros((len(names), len(weights)))
    for part, columns in hidden.basis.columns_of.items():
        belongs[names.index(part.covariate), columns] = 1
    sums = belongs @ products @ belongs.T
    # In a gap the functions are at their means, so only the readings that have a covariate count.
    known_counts = np.array([np.sum(~gaps_in(used.covariates[name])) for name in names]).clip(1)
    return sums / np.sqrt(np.outer(known_counts, known_counts))
