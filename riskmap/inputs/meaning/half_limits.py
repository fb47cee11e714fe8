"""Non-detects that someone has replaced by half their limit, so that they pose as measurements."""

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.formats.numbers import parse_number
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import advise, extended

# A number that fewer rows hold than this does little to a map.
LEAST_ROWS, LEAST_SHARE = 8, 0.08
LEAST_SITES = 4
# A test kit or a rating has fewer readings than this, and repeats them all.
LEAST_DISTINCT = 15
# More piles than this come from a habit of rounding, and not from a few laboratories.
MOST_LIMITS = 4
# How many times as frequent as the numbers around it a number among measurements must be.
SPIKE = 5


def check_half_limits(
    records: Records, source: DataSource, rows: Integers, exact: Floats, sites: Integers
) -> None:
    """`exact` and `sites` are those of `rows`. `exact` is NaN where a row is known to be censored."""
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
    """The numbers that are piled up in a way that neither rounding nor counting explains."""
    numbers, counts = np.unique(values, return_counts=True)
    if len(numbers) < LEAST_DISTINCT or numbers[0] < 0:
        return []
    zeros = counts[numbers == 0].sum()
    numbers, counts = numbers[numbers > 0], counts[numbers > 0]
    # Where zeros are common, as on dry days, it is they that stand for nothing found.
    least_rows = max(LEAST_ROWS, LEAST_SHARE * len(values), 2 * zeros)
    frequent = np.flatnonzero(counts >= least_rows).tolist()
    candidates = [index for index in frequent if _is_round(2 * numbers[index])]
    halves = [index for index in candidates if _lies_below_a_gap(numbers, counts, index)]
    spikes = [index for index in candidates if _is_spike(numbers, counts, index)]
    if not _is_rounded_by_habit(numbers, counts, halves + spikes):
        highest_other = np.delete(counts, halves + spikes).max(initial=0)
        halves += [index for index in spikes if counts[index] >= 3 * highest_other]
    found = np.unique(numbers[halves]).tolist()
    return found if len(found) <= MOST_LIMITS else []


def _is_rounded_by_habit(numbers: Floats, counts: Integers, suspects: list[int]) -> bool:
    """Whoever estimates prefers 5, but also 10, 15 and 20. So other round numbers are piled up as well."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(counts, 4, mode="reflect"), 9)
    usual_counts = np.median(windows, axis=1)
    # Limits of laboratories lie far apart, unlike 2, 3 and 4.
    piles = np.unique(numbers[suspects])
    if np.any(piles[1:] < 1.9 * piles[:-1]):
        return True
    for suspect in piles:
        for unit in 10 ** np.floor(np.log10(suspect)) * np.array([0.5, 1, 5]):
            is_multiple = np.isclose(numbers / unit, np.round(numbers / unit))
            is_multiple[suspects] = False
            nearest = np.flatnonzero(is_multiple & (numbers <= 5 * suspect))[:6]
            if len(nearest) >= 2 and np.median(counts[nearest] / usual_counts[nearest]) >= 2.5:
                return True
    return False


def _is_round(limit: float) -> bool:
    return bool(np.isclose(float(f"{limit:.2g}"), limit, rtol=1e-6, atol=0))


def _lies_below_a_gap(numbers: Floats, counts: Integers, index: int) -> bool:
    """With one limit for all rows, the measurements begin only at twice the number."""
    ratios = numbers / numbers[index]
    is_detected = ratios > 1.999
    first_detected = ratios[is_detected][:7]
    if len(first_detected) < 7 or first_detected[0] > 4:
        return False
    # Estimated results may lie below the limit, but they are few.
    below_limit = counts[~is_detected].sum() - counts[index]
    if below_limit > counts[is_detected & (ratios < 4)].sum() / 4:
        return False
    if numbers[index] == 0.5 and np.all(numbers[is_detected] % 1 == 0):
        return True  # A lone half among whole numbers was not measured.
    # Counts and rounded values also begin with one step and two steps, and have nothing in between.
    step = np.median(np.diff(first_detected))
    are_repeated = counts[is_detected][:7].mean() >= 2
    are_multiples = np.allclose(ratios, ratios.round())
    if (are_repeated and 0.75 < step < 1.5) or are_multiples:
        return False
    first_counts = counts[is_detected][:3]
    return bool(counts[index] >= 2 * max(first_counts[0], np.median(first_counts)))


def _is_spike(numbers: Floats, counts: Integers, index: int) -> bool:
    """Where only some rows had this limit, the number lies among the measurements of the others."""
    # A pile at either end is the limit itself, or the top of the measuring range.
    if counts[:index].sum() < 2 or counts[index + 1 :].sum() < 2:
        return False
    # Values that stay as close together as those of pH are nowhere near a detection limit.
    if numbers[-1] < 4 * numbers[0]:
        return False
    around = np.append(counts[max(index - 4, 0) : index], counts[index + 1 : index + 5])
    # The most frequent of them may be the half of another limit.
    return bool(counts[index] >= SPIKE * np.sort(around)[-2])
