"""What removing an estimated trend does to the variance and the variogram of what is left."""

from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.fitting.variogram import Pairs, Pilot
from riskmap.kriging.correlation import Correlation

DRAWN_LAGS = 40


class Bias(NamedTuple):
    """The paper's bias matrix B, in the two forms in which it is used."""

    residual_covariance: Floats
    """(n, n): R + B, the covariance of the standardised residuals."""
    semivariances: Floats
    """(bins,): the mean of (b_ii + b_jj - 2 b_ij) / 2 in each bin of lags."""

    @classmethod
    def of(cls, hat: Floats, spread: Floats, correlation: Floats, pairs: Pairs) -> "Bias":
        """Work it out for the `hat` matrix S, the spreads D and the correlation R (paper, section 2):

            Sigma = D R D
            B = D^-1 (S Sigma S' - Sigma S' - S Sigma) D^-1
            R + B = M R M',    M = I - D^-1 S D

        Taking the mean off four independent values leaves three quarters of their variance:

        >>> pairs = Pairs(np.arange(8.0).reshape(4, 2))
        >>> Bias.of(np.full((4, 4), 1 / 4), np.ones(4), np.eye(4), pairs).variance_kept
        array([0.75, 0.75, 0.75, 0.75])
        """
        residual_maker = np.eye(len(hat)) - hat * spread / spread[:, None]
        covariance = residual_maker @ correlation @ residual_maker.T
        return cls(covariance, pairs.semivariances_under(covariance - correlation))

    @property
    def variance_kept(self) -> Floats:
        """Each residual keeps this share, 1 + b_ii, of its error's variance."""
        return np.diag(self.residual_covariance)


def variogram_curves(
    residual_pilot: Pilot, residual: Correlation, corrected_pilot: Pilot, corrected: Correlation
) -> dict[str, Floats]:
    """Give both pilots and both valid variograms, at lags few enough to draw."""
    shown = np.unique(np.linspace(0, len(residual_pilot.lags) - 1, DRAWN_LAGS).astype(int))
    lags = residual_pilot.lags[shown]
    return {
        "lag": lags,
        "residual_pilot": residual_pilot.semivariances[shown],
        "corrected_pilot": corrected_pilot.semivariances[shown],
        "residual": 1 - residual.exactly_at(lags),
        "corrected": 1 - corrected.exactly_at(lags),
    }
