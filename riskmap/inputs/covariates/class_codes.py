"""Codes of classes, such as those of land cover, that are taken for amounts.

Whole numbers prove nothing, and neither does a colour table: percent cover has both. What tells is that the
measurements jump up and down from one code to the next, where an amount would move them steadily.
"""

from enum import Enum
from typing import TYPE_CHECKING

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.inputs.covariates.contrasts import Contrasts
from riskmap.messages import say

if TYPE_CHECKING:
    from riskmap.inputs.covariates.rasters import SampledPixels

LEAST_CODES = 3
MOST_CODES = 60
SAMPLES_PER_CODE = 4
# Classes matter if they alone explain this share of the measurements' local variance.
LEAST_GAIN = 0.03
# Jumps need a p-value below these, for a raster that itself shows 0, 1, 2 or 3 signs of classes.
MAX_P_VALUE_BY_SIGNS = (0.002, 0.02, 0.15, np.inf)
# A raster is read along lines of this many pixels, through so many samples.
LINE_LENGTH = 41
MOST_LINES = 200
# Values lie in patches if the next pixel has the same value at least this often.
LEAST_SHARE_STAYING = 0.4
# Patches are in no order if more than this share of their borders skip a value.
MOST_SHARE_SKIPPING = 0.3
# Values are unevenly spaced if they span twice the room that they need, and one step is this many others.
UNEVEN_STEP_RATIO = 4
NNLS_ITERATIONS_PER_STEP = 50


class _Sign(Enum):
    """Something that speaks for classes. Its value is how the warning puts it."""

    COLOUR_TABLE = "it has a colour table"
    JUMBLED = "its patches border on each other in no order"
    UNEVEN = "its values are unevenly spaced"
    JUMPS = "the measurements jump up and down from one value to the next"


def check_class_codes(
    name: str, numbers: Floats, contrasts: Contrasts, pixels: "SampledPixels | None"
) -> None:
    """Warn if the covariate `name`, which is used as an amount, seems to hold codes of classes.

    `numbers` are its values at the samples. Only a raster has `pixels`.
    """
    if np.any(numbers != np.round(numbers)):
        return
    codes, code_of_sample = np.unique(numbers, return_inverse=True)
    if not LEAST_CODES <= len(codes) <= min(MOST_CODES, len(numbers) / SAMPLES_PER_CODE):
        return
    signs = _signs_of_classes(pixels) if pixels else []
    p_value = chance_of_jumps(code_of_sample, contrasts, may_turn=_Sign.JUMBLED not in signs)
    if p_value >= MAX_P_VALUE_BY_SIGNS[len(signs)]:
        return
    if p_value < 1:
        signs.append(_Sign.JUMPS)
    reasons = "; ".join(sign.value for sign in signs)
    say(
        Code.CLASSES_AS_AMOUNTS,
        f"covariates.{name} is used as an amount, but its {len(codes)} values from {codes[0]:.0f} to "
        f"{codes[-1]:.0f} look like codes of classes: {reasons}. If they are, the map loses "
        f"skill, so set covariates.{name}.classes: true. If they are amounts, set it to false.",
    )


def _signs_of_classes(pixels: "SampledPixels") -> list[_Sign]:
    """Return the signs that the raster shows by itself. None counts unless its values lie in patches."""
    pairs = _adjacent_pixels(pixels)
    codes = np.unique(pairs)
    # The raster may well hold classes that no sample has.
    if not LEAST_CODES <= len(codes) <= 2 * MOST_CODES:
        return []
    rank, next_rank = np.searchsorted(codes, pairs)
    leaps = np.abs(rank - next_rank)
    # Each code counts once, since an amount may be zero over wide areas too.
    share_staying = np.bincount(rank, weights=leaps == 0) / np.maximum(np.bincount(rank), 1)
    if share_staying.mean() < LEAST_SHARE_STAYING:
        return []
    signs = {
        _Sign.COLOUR_TABLE: pixels.has_colour_table,
        _Sign.JUMBLED: np.sum(leaps > 1) > MOST_SHARE_SKIPPING * np.sum(leaps > 0),
        _Sign.UNEVEN: _are_unevenly_spaced(codes),
    }
    return [sign for sign, is_shown in signs.items() if is_shown]


def _adjacent_pixels(pixels: "SampledPixels") -> Floats:
    """Return the (2, n) values of pairs of adjacent pixels, along a row and a column through some samples."""
    along = np.arange(LINE_LENGTH) - LINE_LENGTH // 2
    cross = along[:, None] * np.eye(2)[:, None]
    centres = np.random.default_rng(0).permutation(pixels.places)[:MOST_LINES]
    lines = pixels.read(centres[:, None, None] + cross)
    pairs = np.stack([lines[..., :-1].ravel(), lines[..., 1:].ravel()])
    return pairs[:, ~np.isnan(pairs).any(axis=0)]


def _are_unevenly_spaced(codes: Floats) -> bool:
    """A rating uses most steps of its scale, unlike 11, 21, 22 and 41."""
    steps = np.diff(codes)
    room_needed = steps.min() * len(codes)
    return bool(steps.sum() > 2 * room_needed and steps.max() > UNEVEN_STEP_RATIO * steps.min())


def chance_of_jumps(code_of_sample: Integers, contrasts: Contrasts, *, may_turn: bool) -> float:
    """Return the p-value of an F-test of a free effect for each code against a monotone effect.

    `code_of_sample` numbers the codes from 0 in rising order. With `may_turn`, the monotone effect may change
    its direction once. The result is 1 if the free effect gains too little to matter.
    """
    from scipy.special import fdtrc

    # The effect is built of steps, each from one code to the next.
    steps = (code_of_sample[:, None] > np.arange(code_of_sample.max())).astype(np.float32)
    step_count = steps.shape[1]
    reliance = _reliance_on_neighbours(code_of_sample, contrasts)
    design = contrasts.of(steps, reliance).astype(float)
    design = design - design.mean(axis=0)
    measured = contrasts.of(contrasts.scores, reliance)
    measured = measured - measured.mean()

    # The triangle of a QR factorisation holds all that both fits need, in a few rows. Its last entry gives
    # the free fit's misfit, and a fit to the rows above gives what the monotone fit adds to that.
    triangle = np.asarray(np.linalg.qr(np.column_stack([design, measured]), mode="r"))
    free_misfit = triangle[-1, -1] ** 2
    gain = _monotone_misfit(triangle[:-1, :-1], triangle[:-1, -1], may_turn=may_turn)
    extra_parameters = max(step_count - 1, 1)
    degrees_of_freedom = len(measured) - step_count - 1
    noise = free_misfit / degrees_of_freedom
    gain_beyond_chance = gain - extra_parameters * noise
    if not noise or gain_beyond_chance < LEAST_GAIN * (measured @ measured):
        return 1.0
    return float(fdtrc(extra_parameters, degrees_of_freedom, gain / extra_parameters / noise))


def _reliance_on_neighbours(code_of_sample: Integers, contrasts: Contrasts) -> float:
    """Return the slope, from 0 to 1, of a sample's residual on the mean residual of its neighbours."""
    code_means = np.bincount(code_of_sample, weights=contrasts.scores) / np.bincount(code_of_sample)
    residuals = contrasts.scores - code_means[code_of_sample]
    own = residuals[contrasts.samples]
    around = residuals[contrasts.neighbours].mean(axis=1)
    return float(np.clip(own @ around / max(around @ around, 1e-12), 0, 1))


def _monotone_misfit(steps: Floats, measured: Floats, *, may_turn: bool) -> float:
    """Return the least sum of squares of an effect that keeps its direction, or turns once if it may."""
    from scipy.optimize import nnls

    count = steps.shape[1]
    residual_norms = []
    for turn in range(count) if may_turn else [0]:
        for first_direction in (1, -1):
            directions = np.where(np.arange(count) < turn, first_direction, -first_direction)
            _, norm = nnls(steps * directions, measured, maxiter=NNLS_ITERATIONS_PER_STEP * count)
            residual_norms.append(norm)
    return float(min(residual_norms) ** 2)
