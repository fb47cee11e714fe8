"""The effect of a covariate where it is missing. It may be any of the effects that the samples show."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, gaps_in, rows_of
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


def effect_deviations(effects: Effects, readings: Readings, name: str) -> Floats:
    """How one covariate's effect at each reading differs from its mean, in the columns of `Effects.at`.

    Readings that lack the covariate get zero. The others are enlarged to make up for their variance.
    """
    parts = [part for part in effects.basis.parts if part.covariate == name and part.shape != "gap"]
    is_known = ~gaps_in(readings.covariates[name])
    deviations = np.zeros((len(readings), effects.weights.shape[1]))
    if is_known.any():
        known = effects.only(parts).at(readings.coordinates[is_known], rows_of(readings.covariates, is_known))
        deviations[is_known] = (known - known.mean(axis=0)) / np.sqrt(is_known.mean())
    return deviations


def _variance(effects: Effects, readings: Readings, gaps: dict[str, Flags], count: int) -> Floats:
    """g' C g, where g marks a site's gaps and C is the covariance of the effects among the readings.

    Layers of one map are missing together, and their effects may add up or cancel.
    """
    if not gaps:
        return np.zeros(count)
    usual = readings.representative()
    shown = readings[usual[thinned(len(usual), MOST_READINGS)]]
    deviations = np.array([effect_deviations(effects, shown, name).ravel() for name in gaps])
    covariance = deviations @ deviations.T / len(shown)
    is_lacking = np.array(list(gaps.values()), float)
    return np.sum(is_lacking * (covariance @ is_lacking), axis=0).clip(0)
