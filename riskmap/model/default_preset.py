"""The default fit: the paper's model, estimated in the ways that predicted best (docs/method.md)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Floats
from riskmap.model.bandwidth import best_bandwidth, cgcv
from riskmap.model.bias import Bias, variogram_curves
from riskmap.model.correlation import EXPONENTIAL, GAUSSIAN, Terms
from riskmap.model.fit import Fit
from riskmap.model.likelihood import Likelihood, Mixture
from riskmap.model.neighbours import leave_one_out_kriging, thinned, typical_spacing
from riskmap.model.pool import smoothed
from riskmap.model.settings import Settings
from riskmap.model.smoother import Smoother, hat_matrix
from riskmap.model.surface import Surface
from riskmap.model.transform import Transform, fit_transform, possible_transforms
from riskmap.model.variance import relative_variance
from riskmap.model.variogram import Pairs, shapiro_botha
from riskmap.progress import Progress
from riskmap.threads import parallel_map

MOST_DENSE = 800
MOST_LEFT_OUT = 20000
LONGEST = 0.85
LONGEST_GAUSS = 0.5
ANISOTROPY_GAIN = 3.0
ROTATION_GAIN = 0.05
TREND_ERROR = 3.0
MARGIN = 1.0
HETERO_PICK = True


class Candidate(NamedTuple):
    transform: Transform
    mixture: Mixture
    shape: Surface
    bandwidth: Floats | None
    losses: Floats


def fit_default(coordinates: Floats, values: Floats, settings: Settings, progress: Progress) -> Fit:
    extent = float(np.sqrt(12 * np.linalg.eigvalsh(np.cov(coordinates.T))[1]))
    likelihood = Likelihood(coordinates, extent)
    shortest = min(2 * typical_spacing(coordinates), extent / 8)
    count = int(np.clip(np.log(LONGEST * extent / shortest) / np.log(2.5) + 1.9, 3, 7))
    ranges = np.geomspace(shortest, LONGEST * extent, count)
    gauss = ranges[ranges < LONGEST_GAUSS * extent]
    powers = np.repeat([EXPONENTIAL, GAUSSIAN], [count, len(gauss)])
    terms = Terms(powers, np.concatenate([ranges, gauss]) / 3 ** (1 / powers))
    chosen = thinned(len(values), MOST_LEFT_OUT)
    plane = np.column_stack([np.ones(len(values)), (coordinates - coordinates.mean(axis=0)) / extent])
    thresholds = np.quantile(values, np.linspace(0.05, 0.95, 19))

    def candidate(name: str) -> Candidate:
        transform = fit_transform(name, values)
        scores = transform.forward(values)
        mixture = likelihood.maximise(scores, Mixture.even(terms, scores.var()))
        residuals = scores - plane @ np.linalg.lstsq(plane, scores)[0]
        correlation = mixture.correlation.plus_smooth_term(
            0.2 + mixture.trend_variances[1:].sum() / mixture.sill, extent / 2
        )
        predicted, variances = leave_one_out_kriging(correlation, coordinates, residuals, chosen)
        misses = residuals[chosen] - predicted
        shape, bandwidth = relative_variance(
            coordinates[chosen], misses / np.sqrt(variances), settings.fixed_variance()
        )
        spread = np.sqrt(variances * (np.exp(shape.at(coordinates[chosen])) if HETERO_PICK else 1))
        errors = misses / spread
        pool = smoothed(errors)
        cuts = (transform.cuts(thresholds) - (scores[chosen] - misses)[:, None]) / (spread * errors.std())[
            :, None
        ]
        below = np.searchsorted(pool, cuts) / len(pool)
        return Candidate(
            transform,
            mixture,
            shape,
            bandwidth,
            ((below - (values[chosen, None] < thresholds)) ** 2).mean(axis=1),
        )

    names = possible_transforms(values) if settings.transform == "auto" else [settings.transform]
    candidates = list(parallel_map(candidate, names))

    def handicap(c: Candidate) -> float:
        difference = c.losses - candidates[0].losses
        return difference.mean() + MARGIN * difference.std() / np.sqrt(len(difference))

    transform, mixture, shape, variance_bandwidth, _ = min(candidates, key=handicap)
    scores = transform.forward(values)
    spread = np.exp(shape.at(coordinates) / 2)
    mixture = likelihood.maximise(scores, mixture, spread)
    stretched = likelihood.maximise(scores, mixture, spread, anisotropic=True)
    if stretched.log_likelihood > mixture.log_likelihood + ANISOTROPY_GAIN:
        mixture = stretched
    kept = thinned(len(values), MOST_DENSE)
    points = coordinates[kept]
    isotropic = mixture.correlation.isotropic(points)
    matrix = mixture.correlation.matrix(isotropic)
    bandwidth = settings.fixed_trend()
    if bandwidth is None:
        bandwidth = best_bandwidth(cgcv(points, scores[kept], matrix), points, ROTATION_GAIN)
    hat = hat_matrix(points, bandwidth)
    pairs = Pairs(isotropic)
    residuals = (scores[kept] - hat @ scores[kept]) / spread[kept]
    bias = Bias.of(hat, spread[kept], matrix, pairs)
    raw = np.mean(residuals**2)
    level = raw / bias.variance_kept.mean()
    before = mixture.sill
    mixture = likelihood.maximise(scores, mixture, spread, sill=level)
    h3 = settings.fixed_variogram() or pairs.cross_validated_bandwidth(residuals)
    raw_pilot = pairs.pilot(residuals / np.sqrt(raw), h3)
    pilot = pairs.pilot(residuals / np.sqrt(level), h3, bias.semivariances)
    share = np.vdot(hat @ matrix, hat) / len(hat)
    fit = Fit(
        coordinates,
        values,
        transform,
        Smoother(coordinates, bandwidth).local_linear(scores),
        replace(shape, values=shape.values + np.log(mixture.sill)),
        mixture.correlation,
        np.array([TREND_ERROR * share, 2 / 3 * min(np.sqrt(np.linalg.det(bandwidth)), extent)]),
        np.zeros(1),
        notes={
            "bandwidths": {
                "trend": bandwidth.tolist(),
                "variance": None if variance_bandwidth is None else variance_bandwidth.tolist(),
                "variogram": h3,
            },
            "bias_correction": {"rounds": 1, "variance_factor": float(level / raw)},
            "before": before / level,
        },
        curves=variogram_curves(raw_pilot, shapiro_botha(raw_pilot), pilot, mixture.correlation),
    )
    residuals = fit.standardised_residuals()
    predicted, variances = leave_one_out_kriging(fit.residual_correlation, coordinates, residuals, chosen)
    return replace(fit, pool=smoothed((residuals[chosen] - predicted) / np.sqrt(variances)))
