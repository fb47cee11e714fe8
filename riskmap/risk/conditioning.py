"""The mean and the spread of the score at new sites, given the readings. Both schemes start from these."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.kriging.solvers import kriging_for
from riskmap.model.fitted import Fit, Prior

# Only at a plain sample does the kriging variance fall below this share of the nugget.
AT_A_SAMPLE = 0.9
LEAST_VARIANCE = 1e-12


class Conditioned(NamedTuple):
    """The scores of some sites, given the readings. Each array has a row for each site."""

    centre: Floats
    spread: Floats
    """The whole standard deviation, of which the rest are parts."""
    kriging_spread: Floats
    loadings: Floats
    """What kriging leaves of the effects' uncertainty."""
    may_be_sampled: Flags
    """Only these sites need to be looked up among the samples."""
    gap_variance: Floats


class Conditioning:
    """With K for simple kriging, s the residuals' spread, and L the loadings of the effects' uncertainty:

        centre = trend + effects + s K[residuals / s]
        variance = s^2 (kriging variance) + |L - s K[L / s]|^2 + scatter + (gap variance)

    This is universal kriging with a prior on the weights (Rasmussen and Williams 2006, section 2.7).
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.residuals = fit.process.residuals(fit.readings, fit.evidence)
        self.kriging = kriging_for(
            fit.process.residual_correlation,
            fit.readings.places,
            self.residuals.informative_columns,
            self.residuals.noise,
        )

    def __reduce__(self) -> tuple[type, tuple[Fit]]:
        """A factorisation is quicker to redo than to send."""
        return Conditioning, (self._fit,)

    def at(self, sites: Floats, prior: Prior) -> Conditioned:
        """Krige (n, 2) planar sites, of which `Fit.prior` gave the `prior`."""
        process = self._fit.process
        kriged, variances = self.kriging.predict(sites)
        spread = prior.spread * np.sqrt(1 + process.trend_error.share)
        kriged *= spread[:, None]
        # The first column is the kriged residual, and the others are the kriged loadings.
        loadings = prior.loadings.copy()
        loadings[:, : kriged.shape[1] - 1] -= kriged[:, 1:]
        nugget = process.residual_correlation.nugget
        may_be_sampled = (variances < AT_A_SAMPLE * nugget) | self.residuals.noise.any()
        field = spread**2 * np.maximum(variances, LEAST_VARIANCE if process.scatter else nugget)
        variance = field + np.einsum("sk,sk->s", loadings, loadings) + process.scatter + prior.gap_variance
        widening = prior.factor * np.sqrt(1 + self._fit.calibration.optimism)
        return Conditioned(
            centre=prior.mean + kriged[:, 0],
            spread=widening * np.sqrt(variance),
            kriging_spread=spread * np.sqrt(variances),
            loadings=loadings,
            may_be_sampled=may_be_sampled,
            gap_variance=prior.gap_variance,
        )
