"""A raster that was interpolated from the very samples that it is meant to explain.

Agreeing with the measurements proves nothing, since height agrees with temperature too. But an interpolated
raster holds nothing more than its values at the samples: they predict any other pixel unusually well. What is
usual shows when the samples are mirrored through that pixel. The mirror images lie just as near, so in a
raster that knows nothing of the survey they predict just as well.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.inputs.covariates.bulls_eyes import has_bulls_eyes
from riskmap.inputs.covariates.contrasts import Contrasts, normal_scores
from riskmap.messages import say

if TYPE_CHECKING:
    from riskmap.inputs.covariates.rasters import SampledPixels

# A raster that follows the measurements less than this flatters little, and is not read again.
LEAST_AGREEMENT = 0.4
# A probe is a pixel without a sample, whose value is predicted from the samples nearest to it.
PROBES = 800
LEAST_PROBES = 60
NEIGHBOURS = 12
LEAST_NEIGHBOURS = 4
# Probes scatter around the samples with a standard deviation of this share of their spacing.
PROBE_SCATTER = 0.4
# A raster is suspect if the samples predict it with less than this share of their mirror images' error.
SUSPECT_ERROR = 0.65
# The samples must also predict better by this many standard errors.
LEAST_CERTAINTY = 4
# An error below this share of the raster's standard deviation counts as none.
NEGLIGIBLE_ERROR = 1e-4
# These are the powers of inverse distance weighting. The highest leaves only the nearest neighbour.
INVERSE_DISTANCE_POWERS = (1, 2, 4, 200)
# A tiny nugget keeps the kriging equations solvable, and a huge one takes a neighbour out.
TINY_NUGGET = 1e-9
HUGE_NUGGET = 1e9


def check_interpolated(name: str, numbers: Floats, contrasts: Contrasts, pixels: "SampledPixels") -> bool:
    """Warn if the raster `name` seems to be interpolated from the samples, and return whether it does.

    `numbers` are the raster's values at the samples.
    """
    if abs(contrasts.agreement_with(numbers)) < LEAST_AGREEMENT:
        return False
    if not has_bulls_eyes(pixels) and relative_error(numbers, pixels) >= SUSPECT_ERROR:
        return False
    say(
        Code.CIRCULAR_COVARIATE,
        f"covariates.{name} seems to be interpolated from measurements at these same sites, as an earlier "
        "map would be. It repeats each sample's value and knows nothing new in between, so the stated skill "
        f"is too high and the probabilities are too sure. Remove covariates.{name}, unless it was made "
        "without these sites.",
    )
    return True


def relative_error(numbers: Floats, pixels: "SampledPixels") -> float:
    """Return the error of predicting the raster from the samples, over that from their mirror images.

    `numbers` are its values at the samples. The result is near 1 for a raster that owes nothing to the
    samples, and exactly 1 if there is no telling.
    """
    sampled, first_in_pixel = np.unique(pixels.places, axis=0, return_index=True)
    if len(sampled) <= NEIGHBOURS:
        return 1.0
    probes, nearest = _probes_between(sampled)
    offsets = sampled[nearest] - probes[:, None]
    mirror_images = probes[:, None] - offsets
    # Each probe is read along with the mirror images of its neighbours, in one pass over the file.
    values = pixels.read(np.concatenate([probes[:, None], mirror_images], axis=1))
    has_value = ~np.isnan(values)
    is_usable = has_value[:, 0] & (has_value[:, 1:].sum(axis=1) >= LEAST_NEIGHBOURS)
    if is_usable.sum() < LEAST_PROBES:
        return 1.0

    # A neighbour whose image has no value gets no weight on either side, to keep the comparison fair.
    is_paired = has_value[is_usable, 1:]
    weights = _usual_weights(offsets[is_usable], is_paired)
    at_probes = values[is_usable, 0]
    at_samples = numbers[first_in_pixel][nearest[is_usable]]
    at_images = np.where(is_paired, values[is_usable, 1:], at_samples)
    nearest_sample = nearest[is_usable, 0]

    ratios = []
    # The three are put in one table so that each scale treats them alike.
    for table in _usual_scales(np.column_stack([at_probes, at_samples, at_images])):
        truth = table[:, 0]
        sample_errors = _root_errors(truth, table[:, 1 : 1 + NEIGHBOURS], weights)
        image_errors = _root_errors(truth, table[:, 1 + NEIGHBOURS :], weights)
        # A raster as plain as a plane is predicted exactly from anywhere.
        is_plain = image_errors.mean() ** 2 <= NEGLIGIBLE_ERROR * truth.std()
        if not is_plain and _is_surely_positive(image_errors - sample_errors, nearest_sample):
            ratios.append(float(sample_errors.mean() / image_errors.mean()) ** 2)
    return min(ratios, default=1.0)


def _probes_between(sampled: Floats) -> tuple[Floats, Integers]:
    """Return pixels without a sample, spread as the samples are, and the samples nearest to each."""
    random = np.random.default_rng(0)
    tree = KDTree(sampled)
    anchors = sampled[random.integers(len(sampled), size=PROBES)]
    spacing, _ = tree.query(anchors, k=[3])  # The first of the three is the anchor itself.
    scattered = anchors + PROBE_SCATTER * spacing * random.normal(size=anchors.shape)
    probes = np.unique(np.round(scattered), axis=0)
    distances, nearest = tree.query(probes, k=NEIGHBOURS)
    is_free = distances[:, 0] > 0
    return probes[is_free], nearest[is_free]


def _usual_scales(table: Floats) -> list[Floats]:
    """Return the values on several scales, since a raster may be transformed after it was interpolated."""
    scales = [table, normal_scores(table)]
    return [*scales, np.log(table)] if table.min() > 0 else scales


def _usual_weights(offsets: Floats, is_paired: Flags) -> Floats:
    """Return how the usual ways to interpolate weigh the neighbours, as (method, probe, neighbour).

    `offsets` run from each probe to its neighbours, the nearest first.
    """
    distances = np.linalg.norm(offsets, axis=2)
    closeness = np.where(is_paired, distances[:, :1] / distances, 0)
    closeness /= closeness.max(axis=1, keepdims=True)
    weights = []
    for power in INVERSE_DISTANCE_POWERS:
        powered = closeness**power
        weights.append(powered / powered.sum(axis=1, keepdims=True))
    # For kriging, distances are counted in those from the probe to its farthest neighbour.
    reach = distances[:, -1:]
    between = np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=3) / reach[:, None]
    for correlation in (_short_range, _long_range, _spline):
        weights.append(_kriging_weights(correlation(between), correlation(distances / reach), is_paired))
    return np.array(weights)


def _short_range(distances: Floats) -> Floats:
    return np.exp(-4 * distances)


def _long_range(distances: Floats) -> Floats:
    return np.exp(-distances / 2)


def _spline(distances: Floats) -> Floats:
    return (1 + distances) * np.exp(-distances)


def _kriging_weights(among: Floats, to_probe: Floats, is_paired: Flags) -> Floats:
    """Return ordinary kriging's weights, from the correlations among the neighbours and with the probe."""
    nuggets = np.where(is_paired, TINY_NUGGET, HUGE_NUGGET)[:, :, None] * np.eye(NEIGHBOURS)
    solved = np.linalg.solve(among + nuggets, np.stack([to_probe, np.ones_like(to_probe)], axis=2))
    simple = solved[..., 0]
    of_mean = solved[..., 1]
    # What simple kriging's weights lack of a sum of 1 goes to the estimate of the mean.
    remainder = 1 - simple.sum(axis=1, keepdims=True)
    weights: Floats = simple + remainder * of_mean / of_mean.sum(axis=1, keepdims=True)
    return weights


def _root_errors(truth: Floats, neighbours: Floats, weights: Floats) -> Floats:
    """Return the square root of the best method's absolute error at each probe.

    The roots keep a few hot spots from deciding.
    """
    predictions = (weights * neighbours).sum(axis=2)
    # A least-squares blend of the methods, with an intercept, stands in for all that are not listed.
    design = np.column_stack([*(predictions - truth.mean()), np.full(len(truth), truth.std())])
    coefficients, *_ = np.linalg.lstsq(design, truth - truth.mean(), rcond=None)
    blend = truth.mean() + design @ coefficients
    errors = np.sqrt(np.abs(np.vstack([predictions, blend]) - truth))
    least: Floats = errors[errors.mean(axis=1).argmin()]
    return least


def _is_surely_positive(gains: Floats, nearest_sample: Integers) -> bool:
    """Tell whether the sum of the probes' gains is more than `LEAST_CERTAINTY` standard errors above zero."""
    # The probes beside one sample share their luck, so they count as one.
    standard_error = np.linalg.norm(np.bincount(nearest_sample, weights=gains - gains.mean()))
    return bool(gains.sum() > LEAST_CERTAINTY * standard_error)
