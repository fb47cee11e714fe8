"""The variance function, from squared residuals. It is kept as its logarithm, so it is always positive."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Covariates, Floats
from riskmap.fitting.bandwidth import candidate_widths
from riskmap.fitting.shortlist import MOST_FUNCTIONS, Shortlist
from riskmap.fitting.smoother import Smoother
from riskmap.model.basis import Basis
from riskmap.model.effects import Design, Effects, Regression
from riskmap.model.surface import Surface

# The estimate from the next wider window counts as this many samples.
PRIOR_SAMPLES = 12.0
# One wild value should not make its whole neighbourhood uncertain.
LARGEST_SQUARE = 20.0
# The cross-validated deviance that a varying variance must save to be preferred to a constant one.
LEAST_SAVING = 2.0
FLOOR_SHARE = 0.4
SCORING_STEPS = 3


def floored_local_linear(smoother: Smoother, squares: Floats) -> Surface:
    """The paper's estimator. It can turn negative, so a share of the local mean is its floor."""
    total, weight = (smoother.kernel_sums(column).values for column in (squares, np.ones(len(squares))))
    floor = FLOOR_SHARE * (total + 0.1 * squares.mean()) / (weight + 0.1)
    return Surface(smoother.mesh, np.log(np.maximum(smoother.local_linear(squares).values, floor)))


class LocalVariance(NamedTuple):
    log_relative: Surface
    """The logarithm of the variance at a place over its mean."""
    bandwidth: Floats | None
    """None where the variance is constant."""
    own_part: Floats
    """At each of the errors, the variance over what it would be without that error."""


def relative_variance(coordinates: Floats, squares: Floats, bandwidth: Floats | None) -> LocalVariance:
    """How nearly independent squared errors vary about their mean.

    A local mean, shrunk towards that of a window twice as wide, and so on up to the overall mean. The
    windows narrow for as long as that predicts better, so the result is constant where the data show no more.
    """
    squares = np.minimum(squares / squares.mean(), LARGEST_SQUARE)
    squares /= squares.mean()
    widths, ones = candidate_widths(coordinates), np.ones(len(squares))
    if bandwidth is None:
        halvings = np.arange(1, np.log2(widths[0] / widths[-1]) + 0.01)
        bandwidth = _cross_validated(coordinates, squares, widths[0] / 2**halvings)
    if bandwidth is None:
        return LocalVariance(Surface.constant(0.0), None, ones)
    smoother = Smoother(coordinates, bandwidth)
    doublings = max(round(np.log2(widths[0] / np.sqrt(np.linalg.det(bandwidth)))), 1)
    estimate = np.ones(smoother.mesh.shape)
    from_others: Floats = ones
    for widening in 2.0 ** np.arange(doublings)[::-1]:
        total, weight = (smoother.kernel_sums(column, widening) for column in (squares, ones))
        estimate = (total.values + PRIOR_SAMPLES * estimate) / (weight.values + PRIOR_SAMPLES)
        from_others = _mean_of_others(total.at(coordinates), weight.at(coordinates), squares, from_others)
    log_relative = Surface(smoother.mesh, np.log(estimate))
    return LocalVariance(log_relative, bandwidth, np.exp(log_relative.at(coordinates)) / from_others)


def variance_effects(basis: Basis, sites: Floats, covariates: Covariates, errors: Floats) -> Effects:
    """How covariates change the logarithm v of the errors' variance: a gamma regression of their squares.

    Each step of Fisher scoring regresses v + square / exp(v) - 1, whose own variance is 2 for normal errors.
    """
    basis = basis.with_parts([part for part in basis.parts if part.shape in ("classes", "curve")])
    # A slope in the logarithm of a variance is too unsure to follow beyond the samples.
    basis = replace(basis, reach=0)
    squares = np.minimum(errors**2 / np.mean(errors**2), LARGEST_SQUARE)
    design, effects, sizes = Design.of(basis, sites, covariates), Effects.none(), None
    if design.functions.shape[1] > MOST_FUNCTIONS:
        shortlist, noise = Shortlist(design), max(np.std(squares / squares.mean()), 2**0.5)
        centred = design.functions - design.functions.mean(axis=0)
        shortlist.fit(centred / noise, (squares / squares.mean() - 1) / noise, (0.5, 1.0))
        design = Design.of(shortlist.basis, sites, covariates)
    logs: Floats = np.zeros(len(errors))
    for _ in range(SCORING_STEPS if basis.parts else 0):
        relative = squares / np.exp(logs)
        rows = np.column_stack([design.functions, logs + relative / relative.mean()])
        noise = max(np.var(relative / relative.mean()), 2)
        regression = Regression(design, (rows - rows.mean(axis=0)) / np.sqrt(noise), 1.0, sizes)
        effects, sizes = regression.effects(design.functions.mean(axis=0)), regression.sizes
        logs = effects.expected(sites, covariates)
    return effects


def _cross_validated(coordinates: Floats, squares: Floats, widths: Floats) -> Floats | None:
    estimate: Floats = np.ones(len(squares))
    best, least = None, len(squares) - LEAST_SAVING
    for width in widths:
        smoother = Smoother(coordinates, width * np.eye(2))
        total, weight = (
            smoother.kernel_sums(column).at(coordinates) for column in (squares, np.ones(len(squares)))
        )
        estimate = _mean_of_others(total, weight, squares, estimate)
        deviance = np.sum(np.log(estimate) + squares / estimate)
        if deviance < least:
            best, least = width * np.eye(2), deviance
    return best


def _mean_of_others(total: Floats, weight: Floats, squares: Floats, wider: Floats) -> Floats:
    """From kernel sums at the `squares`, the local mean without each one's own, shrunk to a `wider` mean."""
    return ((total - squares).clip(0) + PRIOR_SAMPLES * wider) / ((weight - 1).clip(0) + PRIOR_SAMPLES)
