"""The effect of a covariate where it is missing. It may be any of the effects that the samples show."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, gaps_in
from riskmap.kriging.neighbours import thinned
from riskmap.model.effects import Effects
from riskmap.model.evidence import Normal
from riskmap.model.readings import Readings

# So many readings tell well enough how much an effect varies.
MOST_READINGS = 2000
# In units of the scores' variance. It is well above 1, since neighbours in a gap may share their error.
FIRST_DISTRUST = 10.0


class GapNoise(NamedTuple):
    """For each reading, the variance of the effects of the covariates that it lacks."""

    shared: Floats
    """Of those that its whole site lacks, as under a raster's gap. More visits do not average it out."""
    own: Floats

    @classmethod
    def of(cls, effects: Effects, readings: Readings) -> "GapNoise":
        gaps = gaps_that_matter(effects, readings.covariates)
        total = _variance(effects, readings, gaps, len(readings))
        if not readings.has_repeats:
            return cls(total, np.zeros(len(readings)))
        whole_sites = {name: readings.site_means(1.0 * gap)[readings.site] == 1 for name, gap in gaps.items()}
        shared = np.minimum(_variance(effects, readings, whole_sites, len(readings)), total)
        return cls(shared, total - shared)

    @property
    def total(self) -> Floats:
        return self.shared + self.own


def with_own_gap_noise(evidence: Normal, effects: Effects, readings: Readings) -> Normal:
    """The evidence as it bears on its site's level, once the known effects are taken out."""
    return Normal(evidence.mean, evidence.variance + GapNoise.of(effects, readings).own)


def with_gaps_distrusted(evidence: Normal, readings: Readings) -> Normal:
    """The evidence before any effect is known, when a missing one could be as large as all variation.

    Taken at their word, readings in a gap would deny a strong effect, and no later round would find it.
    """
    lacks_one = np.any([gaps_in(column) for column in readings.covariates.values()], axis=0)
    return Normal(evidence.mean, evidence.variance + FIRST_DISTRUST * lacks_one * evidence.mean.var())


def gap_variance(effects: Effects, readings: Readings, covariates: Covariates, count: int) -> Floats:
    """At `count` sites, the variance of the effects of the `covariates` that each lacks."""
    return _variance(effects, readings, gaps_that_matter(effects, covariates), count)


def gaps_that_matter(effects: Effects, covariates: Covariates) -> dict[str, Flags]:
    """Where each covariate is missing, for those that have both an effect and a gap."""
    names = dict.fromkeys(part.covariate for part in effects.basis.parts if part.shape != "gap")
    gaps = {name: gaps_in(covariates[name]) for name in names}
    return {name: gap for name, gap in gaps.items() if gap.any()}


def hidden_by_gaps(effects: Effects, names: Collection[str]) -> Effects:
    """The effects that the values of these covariates have."""
    return effects.only(
        [part for part in effects.basis.parts if part.covariate in names and part.shape != "gap"]
    )


def _variance(effects: Effects, readings: Readings, gaps: dict[str, Flags], count: int) -> Floats:
    """g' C g, where g marks a site's gaps and C is the covariance of the effects among the readings.

    Layers of one map are missing together, and their effects may add up or cancel.
    """
    if not gaps:
        return np.zeros(count)
    usual = readings.representative()
    shown = readings[usual[thinned(len(usual), MOST_READINGS)]]
    covariance = _covariance(hidden_by_gaps(effects, gaps), shown, list(gaps))
    is_lacking = np.array(list(gaps.values()), float)
    return np.sum(is_lacking * (covariance @ is_lacking), axis=0).clip(0)


def _covariance(effects: Effects, readings: Readings, names: list[str]) -> Floats:
    """Between the effects of the named covariates, over the readings and over the weights' uncertainty."""
    basis, weights = effects.basis, effects.weights[:-1]
    functions = basis.at(readings.coordinates, readings.covariates)
    functions -= functions.mean(axis=0)
    belongs = np.zeros((len(names), len(weights)))
    for part, columns in zip(basis.parts, basis.columns(), strict=True):
        belongs[names.index(part.covariate), columns] = 1
    sums = belongs @ ((functions.T @ functions) * (weights @ weights.T)) @ belongs.T
    # In a gap the functions are at their means, so only the readings that have a covariate count.
    known = np.array([np.sum(~gaps_in(readings.covariates[name])) for name in names]).clip(1)
    return sums / np.sqrt(np.outer(known, known))
