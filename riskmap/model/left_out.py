"""Leave-one-out forecasts of the readings, which calibrate and check a model."""

import numpy as np
from scipy.sparse import csr_array

from riskmap.arrays import Floats, Integers
from riskmap.kriging.neighbours import left_out_weights
from riskmap.model.evidence import Normal
from riskmap.model.gaps import GapNoise
from riskmap.model.process import Process
from riskmap.model.readings import Readings

MOST_LEVERAGE = 0.95


def from_other_sites(
    process: Process,
    readings: Readings,
    evidence: Normal,
    chosen: Integers,
    radii: Floats | None = None,
    *,
    gap_noise: GapNoise | None = None,
) -> Normal:
    """Forecast the score of each `chosen` reading as if its site had not been sampled.

    With `radii` (chosen,), all sites within that distance are left out too. `gap_noise` spares working out
    that of the process's effects again.

    The effects were fitted to that site too. With u the loadings that kriging leaves there, and v the
    variance of the site's kriging error, it had the leverage h = |u|^2 / v. Without it, both that error
    and v would be 1 / (1 - h) times as large.
    """
    gap_noise = gap_noise or GapNoise.of(process.effects, readings)
    sites, first_at_site, site_of = np.unique(readings.site[chosen], return_index=True, return_inverse=True)
    site_radii = None if radii is None else radii[first_at_site]

    # Each site's residual and loadings are kriged from its neighbours.
    columns, noise = process.residuals(readings, evidence, gap_noise=gap_noise)
    neighbours, weights, kriging_variances = left_out_weights(
        process.residual_correlation, readings.places, sites, noise, site_radii
    )
    row_starts = np.arange(len(sites) + 1) * neighbours.shape[1]
    weight_matrix = csr_array((weights.ravel(), neighbours.ravel(), row_starts), (len(sites), len(columns)))
    kriged = weight_matrix @ columns

    # The site's own influence on the effects is taken back.
    unexplained = columns[sites] - kriged
    errors = unexplained[:, 0]
    loadings = unexplained[:, 1:]
    error_variances = kriging_variances + noise[sites]
    leverage = np.minimum((loadings**2).sum(axis=1) / error_variances, MOST_LEVERAGE)
    growth = leverage / (1 - leverage)

    # The forecasts go back to the scale of the scores, and from the sites to their readings.
    places = readings.places[sites]
    spread = process.residual_spread(places)
    means = process.trend.at(places) + spread * (kriged[:, 0] - growth * errors)
    variances = spread**2 * (kriging_variances + growth * error_variances) + process.scatter
    effects = process.effects.expected(readings.coordinates, readings.covariates)
    return Normal(means[site_of] + effects[chosen], variances[site_of] + gap_noise.total[chosen])
