"""Numbers as a reader wants them. None and NaN become a dash."""

import math
from collections.abc import Mapping

MISSING = "\N{EN DASH}"
# More replicates than this resolve less than a tenth of a percent, which the data seldom bear out.
FINEST_REPLICATES = 1000


def number(value: float | None, digits: int = 3) -> str:
    """Rounded to significant digits, with an exponent only for the very small or large."""
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.12g}"


def exact(threshold: float) -> str:
    """As in the names of the files."""
    return format(threshold, ".12g")


def with_unit(amount: str, unit: str | None) -> str:
    return f"{amount} {unit}" if unit else amount


def limit(threshold: float, below: bool, unit: str | None) -> str:
    return with_unit(f"{'<' if below else '≥'} {exact(threshold)}", unit)


def share(value: float | None) -> str:
    """A part of a whole. Rounding never turns some into none or all."""
    if value is None or math.isnan(value):
        return MISSING
    if 0 < value < 0.001:
        return "<0.1%"
    if 0.995 <= value < 1 - 1e-6:
        return ">99%"
    return f"{value:.1%}" if 0 < value < 0.0995 else f"{value:.0%}"


def interval(risk: Mapping[str, float]) -> str:
    """The 90% interval of a zone's share."""
    return span(risk["fraction_q05"], risk["fraction_q95"])


def span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys([share(low), share(high)]))


def chance(probability: float, replicates: int = FINEST_REPLICATES) -> str:
    """A probability or an expected share, from so many replicates.

    >>> chance(0), chance(0.004), chance(0.004, replicates=200), chance(0.42), chance(1)
    ('under 0.1%', '0.4%', 'under 0.5%', '42%', 'over 99.9%')
    """
    if math.isnan(probability):
        return MISSING
    rounded = f"{probability:.0%}" if 0.0995 <= probability < 0.9895 else f"{probability:.1%}"
    return unresolved(probability, replicates) or rounded


def unresolved(probability: float, replicates: int) -> str | None:
    """Words for a probability that is too near 0 or 1 for so many replicates to tell, if it is."""
    tenths = math.ceil(FINEST_REPLICATES / max(replicates, 2))
    # The margin is for probabilities that were kept in single precision.
    if min(probability, 1 - probability) >= tenths / 1000 - 1e-6:
        return None
    return f"under {tenths / 10:g}%" if probability < 0.5 else f"over {100 - tenths / 10:g}%"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def round_step(at_most: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that fits."""
    power = 10.0 ** math.floor(math.log10(at_most))
    return max(factor * power for factor in (1, 2, 5) if factor * power <= at_most * (1 + 1e-9))
