"""Non-detects that someone has replaced by half their limit, so that they pose as measurements."""

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.formats.numbers import parse_number
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import advise, extended

# A number that fewer rows hold than this does little to a map.
LEAST_ROWS = 8
LEAST_SHARE = 0.08
LEAST_SITES = 4
# A test kit or a rating has fewer readings than this, and repeats them all.
LEAST_DISTINCT = 15
# More piles than this come from a habit of rounding, and not from a few laboratories.
MOST_LIMITS = 4
# How many times as frequent as the numbers around it a number among measurements must be.
SPIKE = 5
# The numbers around one are this many on each side.
AROUND = 4
# A spike must also be this many times as frequent as any number that is not suspect.
SPIKE_OVER_ALL = 3
# A pile must be this many times as frequent as zeros are, and as the first measurements above a gap.
PILE_OVER_RIVALS = 2
# Measurements begin at the limit, which is twice the pile. The margin is for rounding.
LIMIT_IN_HALVES = 1.999
# The first of them must lie below this many times the pile, and this many of them are looked at.
NEAR_LIMIT_IN_HALVES = 4
FIRST_DETECTED = 7
# Estimated results below the limit may be this share of the measurements just above it.
MOST_ESTIMATED_SHARE = 0.25
# Measurements that step by about the pile's own size, and each fill this many rows, are counts.
STEP_OF_COUNTS = (0.75, 1.5)
ROWS_OF_COUNTS = 2
# The limits of different laboratories lie at least this many times apart, unlike 2, 3 and 4.
LIMITS_APART = 1.9
# A habit of rounding shows in the first few multiples of a round unit, up to some times the suspect number.
MULTIPLES_LOOKED_AT = 6
REACH_OF_A_HABIT = 5
# They are then this many times as frequent as the numbers around them.
HABIT_OVER_USUAL = 2.5
# Values that span a smaller ratio than this, as those of pH do, are nowhere near a detection limit.
LEAST_SPAN = 4


def check_half_limits(
    records: Records, source: DataSource, rows: Integers, exact: Floats, sites: Integers
) -> None:
    """Warn of each number that looks like half a detection limit.

    `exact` and `sites` are those of `rows`. `exact` is NaN where a row is known to be censored.
    """
    chosen_by_user = [parse_number(meaning) for meaning in source.codes.values()]
    halves = [
        half
        for half in find_half_limits(exact[~np.isnan(exact)])
        if half not in chosen_by_user and len(np.unique(sites[exact == half])) >= LEAST_SITES
    ]
    # Each warning advises all the codes, since the setting can be given only once.
    codes = extended(source.codes, {f"{half:.12g}": f"<{2 * half:.12g}" for half in halves})
    for half in halves:
        holding = rows[exact == half]
        advise(
            Code.HALF_LIMITS,
            f"{records.file}, {records.name_rows(holding)}: {len(holding):,} of {len(rows):,} values are "
            f"exactly {half:.12g}. That may be half a detection limit of {2 * half:.12g}, but is used as a "
            "measurement. If they are non-detects, set {setting}.",
            "if these numbers are half a detection limit",
            codes=codes,
        )


def find_half_limits(values: Floats) -> list[float]:
    """Give the numbers that are piled up in a way that neither rounding nor counting explains."""
    distinct, distinct_counts = np.unique(values, return_counts=True)
    if len(distinct) < LEAST_DISTINCT or distinct[0] < 0:
        return []
    zeros = distinct_counts[distinct == 0].sum()
    # From here on, an index is a position among these positive numbers.
    numbers = distinct[distinct > 0]
    counts = distinct_counts[distinct > 0]
    # Where zeros are common, as on dry days, it is they that stand for nothing found.
    least_rows = max(LEAST_ROWS, LEAST_SHARE * len(values), PILE_OVER_RIVALS * zeros)
    frequent = np.flatnonzero(counts >= least_rows).tolist()
    candidates = [index for index in frequent if _is_round(2 * numbers[index])]
    halves = [index for index in candidates if _lies_below_a_gap(numbers, counts, index)]
    spikes = [index for index in candidates if _is_spike(numbers, counts, index)]
    if not _is_rounded_by_habit(numbers, counts, halves + spikes):
        highest_other = np.delete(counts, halves + spikes).max(initial=0)
        halves += [index for index in spikes if counts[index] >= SPIKE_OVER_ALL * highest_other]
    found = np.unique(numbers[halves]).tolist()
    return found if len(found) <= MOST_LIMITS else []


def _is_rounded_by_habit(numbers: Floats, counts: Integers, suspects: list[int]) -> bool:
    """Whoever estimates prefers 5, but also 10, 15 and 20. So other round numbers are piled up as well."""
    padded = np.pad(counts, AROUND, mode="reflect")
    usual_counts = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * AROUND + 1), axis=1)
    piles = np.unique(numbers[suspects])
    if np.any(piles[1:] < LIMITS_APART * piles[:-1]):
        return True
    for suspect in piles:
        round_units = 10 ** np.floor(np.log10(suspect)) * np.array([0.5, 1, 5])
        for unit in round_units:
            is_multiple = np.isclose(numbers / unit, np.round(numbers / unit))
            is_multiple[suspects] = False
            is_near = numbers <= REACH_OF_A_HABIT * suspect
            nearest = np.flatnonzero(is_multiple & is_near)[:MULTIPLES_LOOKED_AT]
            if len(nearest) > 1 and np.median(counts[nearest] / usual_counts[nearest]) >= HABIT_OVER_USUAL:
                return True
    return False


def _is_round(limit: float) -> bool:
    """Tell whether a number has at most two significant digits."""
    return bool(np.isclose(float(f"{limit:.2g}"), limit, rtol=1e-6, atol=0))


def _lies_below_a_gap(numbers: Floats, counts: Integers, index: int) -> bool:
    """With one limit for all rows, the measurements begin only at twice the number."""
    ratios = numbers / numbers[index]
    is_detected = ratios > LIMIT_IN_HALVES
    first_ratios = ratios[is_detected][:FIRST_DETECTED]
    first_counts = counts[is_detected][:FIRST_DETECTED]
    if len(first_ratios) < FIRST_DETECTED or first_ratios[0] > NEAR_LIMIT_IN_HALVES:
        return False
    below_limit = counts[~is_detected].sum() - counts[index]
    just_above_limit = counts[is_detected & (ratios < NEAR_LIMIT_IN_HALVES)].sum()
    if below_limit > MOST_ESTIMATED_SHARE * just_above_limit:
        return False
    if numbers[index] == 0.5 and np.all(numbers[is_detected] % 1 == 0):
        return True  # A lone half among whole numbers was not measured.
    # Counts and rounded values also begin with one step and two steps, and have nothing in between.
    least_step, greatest_step = STEP_OF_COUNTS
    has_steps_of_counts = least_step < np.median(np.diff(first_ratios)) < greatest_step
    are_repeated = first_counts.mean() >= ROWS_OF_COUNTS
    are_multiples = np.allclose(ratios, ratios.round())
    if (are_repeated and has_steps_of_counts) or are_multiples:
        return False
    rows_at_the_limit = max(first_counts[0], np.median(first_counts[:3]))
    return bool(counts[index] >= PILE_OVER_RIVALS * rows_at_the_limit)


def _is_spike(numbers: Floats, counts: Integers, index: int) -> bool:
    """Where only some rows had this limit, the number lies among the measurements of the others."""
    lower = counts[:index]
    higher = counts[index + 1 :]
    # A pile at either end is the limit itself, or the top of the measuring range.
    if lower.sum() <= 1 or higher.sum() <= 1:
        return False
    if numbers[-1] < LEAST_SPAN * numbers[0]:
        return False
    # The most frequent number around it may be the half of another limit, so the second counts.
    second_highest = np.sort(np.append(lower[-AROUND:], higher[:AROUND]))[-2]
    return bool(counts[index] >= SPIKE * second_highest)
