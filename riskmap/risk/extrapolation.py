"""Why a place rests on no sample. A covariate's gap is no reason, since the spread allows for it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from riskmap.arrays import Covariates, Flags, Floats, gaps_in, holds_classes
from riskmap.model.effects import Effects
from riskmap.model.fitted import Fit
from riskmap.risk.support import Support

# In standard deviations of what the model leaves unexplained. Such a shift moves a probability by at most
# 8 points, so a covariate that can do less is no reason to doubt a place.
SLIGHT_SHIFT = 0.2
# The steps past the samples' range at which an effect is tried, in widths of that range.
# Nothing past the last is trusted.
EXCURSIONS = np.append(0, np.geomspace(1e-3, 1e3, 121))


class Reason(IntEnum):
    """Each is a bit, so the sum of a place's reasons names them all. Users' rasters hold these numbers."""

    DISTANCE = 1
    RANGE = 2
    UNSEEN_CLASS = 4


WORDS = {
    Reason.DISTANCE: "far from the samples",
    Reason.RANGE: "{} beyond the samples' range",
    Reason.UNSEEN_CLASS: "{} in a class that no sample has",
}


# Not a named tuple: as a key of a result, that would come back from a cluster as a plain tuple.
@dataclass(frozen=True, order=True)
class Cause:
    """A reason, and the covariate that gives it."""

    reason: Reason
    covariate: str = "a covariate"

    @property
    def in_words(self) -> str:
        """A phrase such as "elevation beyond the samples' range"."""
        return WORDS[self.reason].format(self.covariate)


Causes = Mapping[Cause, Flags]
"""The sites that each cause applies to. One that applies nowhere is left out."""


class Extrapolation:
    """The model is asked once what each covariate may do, so that judging a site takes only comparisons."""

    def __init__(self, fit: Fit, support: Support | None = None) -> None:
        """`support` is the area that counts as near the samples. By default the fit's own sites give it."""
        self._support = support or Support(fit.coordinates)
        self._trusted_ranges: dict[str, np.ndarray] = {}
        self._seen_classes: dict[str, np.ndarray] = {}
        influential = []
        process = fit.process
        unexplained = np.sqrt(np.mean(process.spread(fit.coordinates) ** 2) + process.scatter)
        slight = SLIGHT_SHIFT * float(unexplained)
        for name, effect in _by_covariate(process.effects):
            if _size_at_samples(effect, name, fit) > slight:
                influential.append(name)
            if not holds_classes(effect.basis.levels[name]):
                self._trusted_ranges[name] = _trusted_range(effect, name, slight)
        for name, levels in process.effects.basis.levels.items():
            # Samples that all share one class cannot show that the class is of no account.
            if holds_classes(levels) and (name in influential or len(levels) == 1):
                self._seen_classes[name] = levels

    def causes(self, sites: Floats, covariates: Covariates) -> Causes:
        """Return the reasons why any of these planar sites is extrapolated, each with its sites."""
        return {cause: flags for cause, flags in self._tested(sites, covariates) if flags.any()}

    def _tested(self, sites: Floats, covariates: Covariates) -> Iterator[tuple[Cause, Flags]]:
        yield Cause(Reason.DISTANCE), self._support.extrapolated(sites)
        for name, (low, high) in self._trusted_ranges.items():
            yield Cause(Reason.RANGE, name), (covariates[name] < low) | (covariates[name] > high)
        for name, classes in self._seen_classes.items():
            column = covariates[name]
            yield Cause(Reason.UNSEEN_CLASS, name), ~np.isin(column, classes) & ~gaps_in(column)


def reason_codes(causes: Causes, site_count: int) -> NDArray[np.uint8]:
    """Return the sum of each site's reasons, which is 0 among the samples."""
    codes = np.zeros(site_count, np.uint8)
    for cause, flags in causes.items():
        codes[flags] |= np.uint8(cause.reason)
    return codes


def _by_covariate(effects: Effects) -> Iterator[tuple[str, Effects]]:
    """The effect of each covariate that has one."""
    parts = effects.basis.parts
    for name in dict.fromkeys(part.covariate for part in parts):
        yield name, effects.only([part for part in parts if part.covariate == name])


def _size_at_samples(effect: Effects, name: str, fit: Fit) -> float:
    """The standard deviation of one covariate's effect, over the samples that have the covariate."""
    column = fit.readings.covariates[name]
    is_known = ~gaps_in(column)
    return float(effect.expected(fit.readings.coordinates[is_known], {name: column[is_known]}).std())


def _trusted_range(effect: Effects, name: str, slight: float) -> np.ndarray:
    """The samples' range, widened for as long as the effect and its uncertainty change only slightly."""
    levels = effect.basis.levels[name]
    width = levels[-1] - levels[0]
    # A season comes round again, so it is as well known past the last date as before.
    effect = effect.only([part for part in effect.basis.parts if part.shape != "season"])

    def last_trusted(end: np.ndarray, outwards: int) -> np.ndarray:
        values = end + outwards * width * EXCURSIONS
        along = effect.at(np.zeros((len(values), 2)), {name: values})
        # The norm joins the change in the expected effect with that in its loadings.
        too_far = np.flatnonzero(np.linalg.norm(along - along[0], axis=1) > slight)
        return values[too_far[0] - 1] if len(too_far) else values[-1]

    return np.array([last_trusted(levels[0], outwards=-1), last_trusted(levels[-1], outwards=1)])
