"""What the rows of a survey say: at this site, with these covariates, the value lay between two bounds."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, Integers, entry_codes, rows_of
from riskmap.kriging.neighbours import distinct_places

# In a summary of the area, no site counts for more than this many times the usual number of visits.
MOST_VISITS = 2


@dataclass(frozen=True)
class Readings:
    """A non-detect lies below `high`, an over-range value above `low`, and a plain value is both."""

    places: Floats
    """(sites, 2), each distinct."""
    site: Integers
    """For each reading, as is all that follows."""
    low: Floats
    high: Floats
    covariates: Covariates
    rows: Integers
    """Its position among the rows that were given."""

    @classmethod
    def of(
        cls,
        coordinates: Floats,
        low: Floats,
        high: Floats | None = None,
        covariates: Covariates | None = None,
    ) -> Self:
        """In an order that does not depend on the rows'."""
        high, covariates = low if high is None else high, covariates or {}
        first, site = distinct_places(coordinates, np.ptp(coordinates, axis=0).max() or 1)
        order = np.lexsort((*covariates.values(), high, low, site))
        return cls(
            coordinates[first], site[order], low[order], high[order], rows_of(covariates, order), order
        )

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, chosen: Integers | Flags) -> "Readings":
        """Sites that are left without a reading go too."""
        kept, site = np.unique(self.site[chosen], return_inverse=True)
        bounds, covariates = (self.low[chosen], self.high[chosen]), rows_of(self.covariates, chosen)
        return Readings(self.places[kept], site, *bounds, covariates, self.rows[chosen])

    @property
    def coordinates(self) -> Floats:
        return self.places[self.site]

    @property
    def exact(self) -> Flags:
        return self.low == self.high

    @property
    def middle(self) -> Floats:
        """The usual substitutes: half the limit of a non-detect, and the top of the range for one over it."""
        halfway = (np.maximum(self.low, np.minimum(self.high, 0)) + self.high) / 2
        return np.where(self.exact | np.isinf(self.high), self.low, halfway)

    @property
    def ranks(self) -> Floats:
        """From 0 to 1, by `middle`."""
        ordered = np.sort(middle := self.middle)
        return (np.searchsorted(ordered, middle) + np.searchsorted(ordered, middle, "right")) / (
            2 * len(self)
        )

    @property
    def has_repeats(self) -> bool:
        return len(self) > len(self.places)

    def representative(self) -> Integers:
        """Readings that stand for the area: of a site with far more than most, only evenly ranked ones."""
        visits = np.bincount(self.site)
        kept = np.minimum(visits, int(MOST_VISITS * np.median(visits)))
        site = np.arange(len(visits)).repeat(kept)
        shares = (np.arange(len(site)) - (np.cumsum(kept) - kept)[site] + 0.5) / kept[site]
        return (np.cumsum(visits) - visits)[site] + (shares * visits[site]).astype(np.intp)

    def outcomes(self, thresholds: Floats) -> tuple[Flags, Flags]:
        """Whether each reading is at or above each threshold, and whether its bounds can tell."""
        above = self.low[:, None] >= thresholds
        return above, above | (self.high[:, None] <= thresholds)

    def moved(self, to: Integers) -> "Readings":
        """With each site's readings at the site that `to` names for it."""
        return replace(self, site=to[self.site])[np.argsort(to[self.site], kind="stable")]

    def merged(self) -> "Readings":
        """With the mean of the plain values that have the same site and covariates."""
        keys = np.rec.fromarrays([self.site, *map(entry_codes, self.covariates.values())])
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        # Averaging the differences leaves a repeated value exactly as it was.
        means = self.low[first] + np.bincount(group, self.low - self.low[first][group]) / np.bincount(group)
        return replace(self[first], low=means, high=means)

    def site_sums(self, terms: np.ndarray[Any, Any]) -> Floats:
        """Add up the rows of `terms` for each site."""
        return np.add.reduceat(terms, np.flatnonzero(np.diff(self.site, prepend=-1)))

    def site_means(self, terms: Floats) -> Floats:
        return self.site_sums(terms) / np.bincount(self.site)
