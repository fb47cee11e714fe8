"""The mean and the spread of the score at new sites, given the readings. Both schemes start from these."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.kriging.solvers import kriging_for
from riskmap.model.fitted import Fit, Prior


class Conditioned(NamedTuple):
    centre: Floats
    spread: Floats
    """The whole standard deviation, of which the rest are parts."""
    kriging_spread: Floats
    loadings: Floats
    """Of what kriging leaves of the effects' uncertainty."""
    may_be_sampled: Flags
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
        columns, noise = self.residuals.informative_columns, self.residuals.noise
        self.kriging = kriging_for(fit.process.residual_correlation, fit.readings.places, columns, noise)

    def __reduce__(self) -> tuple[type, tuple[Fit]]:
        """A factorisation is quicker to redo than to send."""
        return Conditioning, (self._fit,)

    def at(self, sites: Floats, prior: Prior) -> Conditioned:
        process = self._fit.process
        kriged, variances = self.kriging.predict(sites)
        spread = prior.spread * np.sqrt(1 + process.trend_error.share)
        kriged *= spread[:, None]
        loadings = prior.loadings.copy()
        loadings[:, : kriged.shape[1] - 1] -= kriged[:, 1:]
        nugget = process.residual_correlation.nugget
        # Only at a plain sample does the kriging variance fall below the nugget, so few need looking up.
        may_be_sampled = (variances < 0.9 * nugget) | self.residuals.noise.any()
        field = spread**2 * np.maximum(variances, 1e-12 if process.scatter else nugget)
        variance = field + np.einsum("sk,sk->s", loadings, loadings) + process.scatter + prior.gap_variance
        widening = prior.factor * np.sqrt(1 + self._fit.calibration.optimism)
        return Conditioned(
            prior.mean + kriged[:, 0],
            widening * np.sqrt(variance),
            spread * np.sqrt(variances),
            loadings,
            may_be_sampled,
            prior.gap_variance,
        )
