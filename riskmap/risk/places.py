"""Sites together with their covariates."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Covariates, Flags, Floats, Integers, rows_of


class Places(NamedTuple):
    """All that a model needs to know of the sites that it is to forecast."""

    sites: Floats
    """(n, 2), in the model's CRS."""
    covariates: Covariates

    def take(self, rows: Integers | Flags) -> "Places":
        """Return the places in these rows."""
        return Places(self.sites[rows], rows_of(self.covariates, rows))

    def joined(self, others: "Places") -> "Places":
        """Return these places, followed by the others."""
        columns = {name: np.append(own, others.covariates[name]) for name, own in self.covariates.items()}
        return Places(np.vstack([self.sites, others.sites]), columns)
