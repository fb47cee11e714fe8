"""Codes of classes, such as those of land cover, that are taken for amounts.

Whole numbers prove nothing, and neither does a colour table: percent cover has both. What tells is that the
measurements jump up and down from one code to the next, where an amount would move them steadily.
"""

from typing import TYPE_CHECKING

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.inputs.covariates.contrasts import Contrasts
from riskmap.messages import say

if TYPE_CHECKING:
    from riskmap.inputs.covariates.rasters import SampledPixels

LEAST_CODES, MOST_CODES = 3, 60
SAMPLES_PER_CODE = 4
# The share of the measurements' local variance that only classes explain, from which they matter.
LEAST_GAIN = 0.03
# How often an amount may show such jumps by chance. Each sign of classes in a raster lowers the proof needed.
CHANCE_BY_SIGNS = (0.002, 0.02, 0.15, np.inf)
# A raster is read along lines of this many pixels, through so many samples.
LINE_LENGTH, MOST_LINES = 41, 200
JUMBLED = "its patches border on each other in no order"


def check_class_codes(
    name: str, numbers: Floats, contrasts: Contrasts, pixels: "SampledPixels | None"
) -> None:
    """`numbers` are the covariate's values at the samples. Only a raster has `pixels`."""
    if np.any(numbers != np.round(numbers)):
        return
    codes, which = np.unique(numbers, return_inverse=True)
    if not LEAST_CODES <= len(codes) <= min(MOST_CODES, len(numbers) / SAMPLES_PER_CODE):
        return
    signs = _signs_of_classes(pixels) if pixels else []
    chance = chance_of_jumps(which, contrasts, may_turn=JUMBLED not in signs)
    if chance >= CHANCE_BY_SIGNS[len(signs)]:
        return
    if chance < 1:
        signs.append("the measurements jump up and down from one value to the next")
    say(
        Code.CLASSES_AS_AMOUNTS,
        f"covariates.{name} is used as an amount, but its {len(codes)} values from {codes[0]:.0f} to "
        f"{codes[-1]:.0f} look like codes of classes: {'; '.join(signs)}. If they are, the map loses "
        f"skill, so set covariates.{name}.classes: true. If they are amounts, set it to false.",
    )


def _signs_of_classes(pixels: "SampledPixels") -> list[str]:
    """What the raster shows by itself. No sign counts unless its values lie in patches."""
    along = np.arange(LINE_LENGTH) - LINE_LENGTH // 2
    cross = along[:, None] * np.eye(2)[:, None]
    centres = np.random.default_rng(0).permutation(pixels.places)[:MOST_LINES]
    lines = pixels.read(centres[:, None, None] + cross)
    pairs = np.stack([lines[..., :-1].ravel(), lines[..., 1:].ravel()])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    codes = np.unique(pairs)
    if not LEAST_CODES <= len(codes) <= 2 * MOST_CODES:
        return []
    ranks = np.searchsorted(codes, pairs)
    leaps = np.abs(ranks[0] - ranks[1])
    # Each code counts once, since an amount may be zero over wide areas too.
    staying = np.bincount(ranks[0], leaps == 0) / np.maximum(np.bincount(ranks[0]), 1)
    if staying.mean() < 0.4:
        return []
    signs = {
        "it has a colour table": pixels.has_colour_table,
        JUMBLED: np.sum(leaps > 1) > 0.3 * np.sum(leaps > 0),
        "its values are unevenly spaced": _are_scattered(codes),
    }
    return [sign for sign, is_shown in signs.items() if is_shown]


def _are_scattered(codes: Floats) -> bool:
    """A rating uses most steps of its scale, unlike 11, 21, 22 and 41."""
    steps = np.diff(codes)
    return bool(steps.min() * 2 * len(codes) < steps.sum() and steps.max() > 4 * steps.min())


def chance_of_jumps(which: Integers, contrasts: Contrasts, may_turn: bool) -> float:
    """The p-value of a free effect for each code against a steady one, or 1 if it gains too little."""
    from scipy.special import fdtrc

    # The effect is built of steps, each from one code to the next.
    steps = (which[:, None] > np.arange(which.max())).astype(np.float32)
    reliance = _reliance_on_neighbours(which, contrasts)
    terms = contrasts.of(steps, reliance).astype(float)
    measured = contrasts.of(contrasts.scores, reliance)
    terms, measured = terms - terms.mean(axis=0), measured - measured.mean()
    # The triangle of a QR factorisation holds all that the fits need, in a few rows.
    triangle = np.asarray(np.linalg.qr(np.column_stack([terms, measured]), mode="r"))
    free_misfit = triangle[-1, -1] ** 2
    gain = _steady_misfit(triangle[:-1, :-1], triangle[:-1, -1], may_turn)
    jumps, freedom = max(terms.shape[1] - 1, 1), len(measured) - terms.shape[1] - 1
    noise = free_misfit / freedom
    if not noise or gain - jumps * noise < LEAST_GAIN * (measured @ measured):
        return 1.0
    return float(fdtrc(jumps, freedom, gain / jumps / noise))


def _reliance_on_neighbours(which: Integers, contrasts: Contrasts) -> float:
    """How much of its neighbours' excess over their codes' means a sample shares."""
    means = np.bincount(which, contrasts.scores) / np.bincount(which)
    excess = contrasts.scores - means[which]
    own, around = excess[contrasts.samples], excess[contrasts.neighbours].mean(axis=1)
    return float(np.clip(own @ around / max(around @ around, 1e-12), 0, 1))


def _steady_misfit(steps: Floats, measured: Floats, may_turn: bool) -> float:
    """The least sum of squares of an effect that keeps its direction, or that turns once if it may."""
    from scipy.optimize import nnls

    count = steps.shape[1]
    turns = range(count) if may_turn else [0]
    directions = [np.where(np.arange(count) < turn, first, -first) for turn in turns for first in (1, -1)]
    return float(min(nnls(steps * signs, measured, maxiter=50 * count)[1] for signs in directions) ** 2)
