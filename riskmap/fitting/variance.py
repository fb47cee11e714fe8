"""The variance function, from squared residuals. It is kept as its logarithm, so it is always positive."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Covariates, Floats
from riskmap.fitting.bandwidth import candidate_widths
from riskmap.fitting.regression import Design, Regression
from riskmap.fitting.shortlist import MOST_FUNCTIONS, Shortlist
from riskmap.fitting.smoother import Smoother
from riskmap.model.basis import Basis
from riskmap.model.effects import Effects
from riskmap.model.surface import Surface

# The estimate from the next wider window counts as this many samples.
PRIOR_SAMPLES = 12.0
# One wild value should not make its whole neighbourhood uncertain.
LARGEST_SQUARE = 20.0
# A varying variance must save this much cross-validated deviance to be preferred to a constant one.
LEAST_SAVING = 2.0
# The paper's estimate stays above this share of a local mean, in which the overall mean has this weight.
FLOOR_SHARE = 0.4
OVERALL_WEIGHT = 0.1
SCORING_STEPS = 3
# This is the variance of a standard normal's square.
VARIANCE_OF_SQUARE = 2
SHORTLIST_STAGES = (0.5, 1.0)


def floored_local_linear(smoother: Smoother, squares: Floats) -> Surface:
    """Give the logarithm of the paper's estimate. That can turn negative, so a local mean sets a floor."""
    total = smoother.kernel_sums(squares).values
    weight = smoother.kernel_sums(np.ones(len(squares))).values
    floor = FLOOR_SHARE * (total + OVERALL_WEIGHT * squares.mean()) / (weight + OVERALL_WEIGHT)
    return Surface(smoother.mesh, np.log(np.maximum(smoother.local_linear(squares).values, floor)))


class LocalVariance(NamedTuple):
    """How the variance of some errors changes from place to place."""

    log_relative: Surface
    """This is the logarithm of the variance at a place over its mean."""
    bandwidth: Floats | None
    """This is None where the variance is constant."""
    self_inflation: Floats
    """At each of the errors, this is the variance over what it would be without that error."""


def relative_variance(coordinates: Floats, squares: Floats, bandwidth: Floats | None) -> LocalVariance:
    """Estimate how nearly independent squared errors (n,) at `coordinates` (n, 2) vary about their mean.

    The estimate is a local mean, shrunk towards that of a window twice as wide, and so on up to the overall
    mean. Without a `bandwidth`, the windows narrow for as long as that predicts better. So the result is
    constant where the data show no more.
    """
    relative = np.minimum(squares / squares.mean(), LARGEST_SQUARE)
    relative /= relative.mean()
    ones = np.ones(len(squares))
    widest, *_, narrowest = candidate_widths(coordinates)
    if bandwidth is None:
        # A hundredth is added, so that rounding cannot lose the last halving.
        halvings = np.arange(1, np.log2(widest / narrowest) + 0.01)
        bandwidth = _cross_validated_bandwidth(coordinates, relative, widest / 2**halvings)
    if bandwidth is None:
        return LocalVariance(Surface.constant(0.0), bandwidth=None, self_inflation=ones)

    smoother = Smoother(coordinates, bandwidth)
    window_count = max(round(np.log2(widest / np.sqrt(np.linalg.det(bandwidth)))), 1)
    estimate = np.ones(smoother.mesh.shape)
    from_others: Floats = ones
    for widening in 2.0 ** np.arange(window_count)[::-1]:
        total = smoother.kernel_sums(relative, widening)
        weight = smoother.kernel_sums(ones, widening)
        estimate = (total.values + PRIOR_SAMPLES * estimate) / (weight.values + PRIOR_SAMPLES)
        from_others = _mean_of_others(total.at(coordinates), weight.at(coordinates), relative, from_others)
    log_relative = Surface(smoother.mesh, np.log(estimate))
    return LocalVariance(log_relative, bandwidth, np.exp(log_relative.at(coordinates)) / from_others)


def _cross_validated_bandwidth(coordinates: Floats, squares: Floats, widths: Floats) -> Floats | None:
    """Give the best round bandwidth of these falling `widths`, or None if a constant variance is as good."""
    best = None
    # The squares have a mean of one, so the deviance of a constant variance is their number.
    least_deviance = len(squares) - LEAST_SAVING
    estimate: Floats = np.ones(len(squares))
    for width in widths:
        bandwidth = width * np.eye(2)
        smoother = Smoother(coordinates, bandwidth)
        total = smoother.kernel_sums(squares).at(coordinates)
        weight = smoother.kernel_sums(np.ones(len(squares))).at(coordinates)
        estimate = _mean_of_others(total, weight, squares, wider=estimate)
        deviance = np.sum(np.log(estimate) + squares / estimate)
        if deviance < least_deviance:
            best = bandwidth
            least_deviance = deviance
    return best


def _mean_of_others(total: Floats, weight: Floats, squares: Floats, wider: Floats) -> Floats:
    """From kernel sums at the `squares`, give the local mean without each one, shrunk to a `wider` mean."""
    return ((total - squares).clip(0) + PRIOR_SAMPLES * wider) / ((weight - 1).clip(0) + PRIOR_SAMPLES)


def variance_effects(basis: Basis, sites: Floats, covariates: Covariates, errors: Floats) -> Effects:
    """Fit how covariates change the logarithm v of the errors' variance, by gamma regression of the squares.

    Each step of Fisher scoring regresses v + square / exp(v) - 1, whose own variance is 2 for normal errors.
    """
    parts = tuple(part for part in basis.parts if part.shape in ("classes", "curve"))
    effects = Effects.none()
    if not parts:
        return effects
    squares = np.minimum(errors**2 / np.mean(errors**2), LARGEST_SQUARE)
    # A slope in the logarithm of a variance is too unsure to follow beyond the samples.
    design = Design.of(replace(basis, parts=parts, reach=0), sites, covariates)
    if design.functions.shape[1] > MOST_FUNCTIONS:
        design = Design.of(_shortlisted(design, squares), sites, covariates)

    sizes = None
    log_variances: Floats = np.zeros(len(errors))
    for _ in range(SCORING_STEPS):
        ratios = squares / np.exp(log_variances)
        ratios /= ratios.mean()
        rows = np.column_stack([design.functions, log_variances + ratios])
        noise = max(float(ratios.var()), VARIANCE_OF_SQUARE)
        whitened = (rows - rows.mean(axis=0)) / np.sqrt(noise)
        regression = Regression(design, whitened, variance=1.0, start=sizes)
        sizes = regression.sizes
        effects = regression.effects(design.functions.mean(axis=0))
        log_variances = effects.expected(sites, covariates)
    return effects


def _shortlisted(design: Design, squares: Floats) -> Basis:
    """Give the parts that look most promising in the first step of scoring."""
    ratios = squares / squares.mean()
    noise_spread = max(float(ratios.std()), VARIANCE_OF_SQUARE**0.5)
    centred = design.functions - design.functions.mean(axis=0)
    shortlist = Shortlist(design)
    shortlist.fit(centred / noise_spread, (ratios - 1) / noise_spread, SHORTLIST_STAGES)
    return shortlist.basis
