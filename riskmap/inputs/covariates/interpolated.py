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
PROBES, LEAST_PROBES = 800, 60
NEIGHBOURS, LEAST_NEIGHBOURS = 12, 4
# The error of predictions from the samples, as a share of that from their mirror images.
SUSPECT_ERROR = 0.65
# In standard errors, by how much the samples must predict better.
LEAST_CERTAINTY = 4


def check_interpolated(name: str, numbers: Floats, contrasts: Contrasts, pixels: "SampledPixels") -> bool:
    """Whether there was reason to warn. `numbers` are the raster's values at the samples."""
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
    """Near 1 for a raster that owes nothing to the samples, and 1 if there is no telling."""
    sampled, first = np.unique(pixels.places, axis=0, return_index=True)
    if len(sampled) <= NEIGHBOURS:
        return 1.0
    probes, nearest = _probes_between(sampled)
    offsets = sampled[nearest] - probes[:, None]
    # The probe is read along with its mirrored neighbours, in one pass over the file.
    read = pixels.read(probes[:, None] - np.insert(offsets, 0, 0, axis=1))
    is_usable = ~np.isnan(read[:, 0]) & ((~np.isnan(read[:, 1:])).sum(axis=1) >= LEAST_NEIGHBOURS)
    if is_usable.sum() < LEAST_PROBES:
        return 1.0
    # A neighbour whose image has no value is left out on both sides, to keep the comparison fair.
    is_paired = ~np.isnan(read[is_usable, 1:])
    weights = _usual_weights(offsets[is_usable], is_paired)
    real = numbers[first][nearest[is_usable]]
    table = np.column_stack([read[is_usable, 0], real, np.where(is_paired, read[is_usable, 1:], real)])
    ratios = []
    for scaled in _usual_scales(table):
        truth, (from_samples, from_images) = scaled[:, 0], np.hsplit(scaled[:, 1:], 2)
        real_errors, usual_errors = (_errors(truth, known, weights) for known in (from_samples, from_images))
        # A raster as plain as a plane is predicted exactly from anywhere.
        is_plain = usual_errors.mean() ** 2 <= 1e-4 * truth.std()
        if not is_plain and _is_surely_positive(usual_errors - real_errors, nearest[is_usable, 0]):
            ratios.append(float(real_errors.mean() / usual_errors.mean()) ** 2)
    return min(ratios, default=1.0)


def _probes_between(sampled: Floats) -> tuple[Floats, Integers]:
    """Pixels without a sample, spread as the samples are, and the samples nearest to each."""
    random, tree = np.random.default_rng(0), KDTree(sampled)
    anchors = sampled[random.integers(len(sampled), size=PROBES)]
    spacing = tree.query(anchors, [3])[0]
    probes = np.unique(np.round(anchors + 0.4 * spacing * random.normal(size=anchors.shape)), axis=0)
    distances, nearest = tree.query(probes, NEIGHBOURS)
    is_free = distances[:, 0] > 0
    return probes[is_free], nearest[is_free]


def _usual_scales(table: Floats) -> list[Floats]:
    """The raster may have been transformed after it was interpolated."""
    scales = [table, normal_scores(table)]
    return [*scales, np.log(table)] if table.min() > 0 else scales


def _usual_weights(offsets: Floats, is_paired: Flags) -> Floats:
    """(method, probe, neighbour): how the usual ways to interpolate weigh the neighbours."""
    distances = np.linalg.norm(offsets, axis=2)
    closeness = np.where(is_paired, distances[:, :1] / distances, 0)
    closeness /= closeness.max(axis=1, keepdims=True)
    # The highest power leaves only the nearest neighbour.
    weights = [closeness**power for power in (1, 2, 4, 200)]
    weights = [one / one.sum(axis=1, keepdims=True) for one in weights]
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
    # A huge nugget takes a neighbour out. A tiny one keeps the equations solvable.
    nuggets = np.where(is_paired, 1e-9, 1e9)[:, :, None] * np.eye(NEIGHBOURS)
    solved = np.linalg.solve(among + nuggets, np.stack([to_probe, np.ones_like(to_probe)], axis=2))
    simple, of_mean = solved[..., 0], solved[..., 1]
    remainder = 1 - simple.sum(axis=1, keepdims=True)
    weights: Floats = simple + remainder * of_mean / of_mean.sum(axis=1, keepdims=True)
    return weights


def _errors(truth: Floats, neighbours: Floats, weights: Floats) -> Floats:
    """The roots of the best method's errors. A blend of them stands in for all that are not listed."""
    predictions = (weights * neighbours).sum(axis=2)
    terms = np.column_stack([*(predictions - truth.mean()), np.full(len(truth), truth.std())])
    blend = truth.mean() + terms @ np.linalg.lstsq(terms, truth - truth.mean(), rcond=None)[0]
    # The roots keep a few hot spots from deciding.
    errors = np.sqrt(np.abs(np.vstack([predictions, blend]) - truth))
    least: Floats = errors[errors.mean(axis=1).argmin()]
    return least


def _is_surely_positive(gains: Floats, nearest_sample: Integers) -> bool:
    """The probes beside one sample share their luck, so they count as one."""
    scatter = np.linalg.norm(np.bincount(nearest_sample, gains - gains.mean()))
    return bool(gains.sum() > LEAST_CERTAINTY * scatter)
