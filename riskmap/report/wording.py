"""Numbers as a reader wants them. None and NaN become a dash."""

import math
from collections.abc import Mapping, Sequence

from riskmap.config.schema import label
from riskmap.messages import listed

MISSING = "\N{EN DASH}"
# More replicates than this resolve less than a tenth of a percent, which the data seldom bear out.
FINEST_REPLICATES = 1000
LEAST_SHARE = 0.001
# Between these, a share is written in whole percent. Rounded, they would be 10% and 100%.
WHOLE_PERCENT_FROM = 0.0995
NEARLY_ALL = 0.995
# From here up, a probability has a decimal again.
NEARLY_SURE = 0.9895
# This margin is for numbers that were kept in single precision.
SINGLE_PRECISION = 1e-6
MOST_DIGITS = 8
# A longer list of thresholds is summed up.
MOST_THRESHOLDS_NAMED = 8


def number(value: float | None, digits: int = 3) -> str:
    """Return a number rounded to significant digits, with an exponent only if it is very small or large."""
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = float(f"{value:.{digits}g}") + 0.0  # Adding zero turns -0 into 0.
    return f"{rounded:,.12g}"


def apart_from(value: float, threshold: float) -> str:
    """Return a number with enough digits to show on which side of the threshold it lies.

    >>> apart_from(61.234, 80), apart_from(79.996, 80), apart_from(80, 80)
    ('61.2', '79.996', '80')
    """
    for digits in range(3, MOST_DIGITS):
        rounded = float(f"{value:.{digits}g}")
        if (rounded < threshold) == (value < threshold):
            return number(value, digits)
    return number(value, MOST_DIGITS)


def decimals(value: float | None, places: int) -> str:
    """Return a number with so many decimal places."""
    return MISSING if value is None else f"{value:z,.{places}f}"


def rounded_like(value: float, reference: float, digits: int = 3) -> str:
    """Return a number to the decimal place at which `reference` has so many significant digits.

    >>> rounded_like(-0.6839, 32.13), rounded_like(2e-15, 60.5)
    ('-0.7', '0.0')
    """
    magnitude = math.floor(math.log10(reference)) if reference > 0 else 0
    return decimals(value, max(digits - 1 - magnitude, 0))


def exact(threshold: float) -> str:
    """Return a threshold as it is written in the names of the files."""
    return label(threshold)


def with_unit(amount: str, unit: str | None) -> str:
    """Return the amount, followed by its unit if that is known."""
    return f"{amount} {unit}" if unit else amount


def threshold_label(threshold: float, unit: str | None, *, below: bool) -> str:
    """Return a threshold with its side and unit, such as "≥ 10 mg/l"."""
    sign = "<" if below else "≥"
    return with_unit(f"{sign} {exact(threshold)}", unit)


def named_thresholds(thresholds: Sequence[float]) -> str:
    """Return words such as "the thresholds 5 and 10". Of a long list, they give the ends."""
    if len(thresholds) > MOST_THRESHOLDS_NAMED:
        return f"{len(thresholds)} thresholds between {exact(min(thresholds))} and {exact(max(thresholds))}"
    noun = "threshold" if len(thresholds) == 1 else "thresholds"
    return f"the {noun} {listed([exact(threshold) for threshold in thresholds])}"


def share(value: float | None) -> str:
    """Return a part of a whole as a percentage. Rounding never turns some into none or all."""
    if value is None or math.isnan(value):
        return MISSING
    if 0 < value < LEAST_SHARE:
        return "<0.1%"
    if NEARLY_ALL <= value < 1 - SINGLE_PRECISION:
        return ">99%"
    return f"{value:.1%}" if 0 < value < WHOLE_PERCENT_FROM else f"{value:.0%}"


def exact_percent(confidence: float) -> str:
    """Return a confidence or a share as the user gave it, such as 97.5%."""
    return f"{exact(round(100 * confidence, 9))}%"


def small_percent(part: float) -> str:
    """Return a percentage with two digits, however small it is: a site adds little to a large survey."""
    return f"{number(100 * part, 2)}%"


def interval(risk: Mapping[str, float]) -> str:
    """Return the 90% interval of a zone's share, from the zone's statistics by name."""
    return span(risk["fraction_q05"], risk["fraction_q95"])


def span(low: float, high: float) -> str:
    """Return a range of shares, such as "5% to 20%", or one share if both ends read the same."""
    return " to ".join(dict.fromkeys([share(low), share(high)]))


def chance(probability: float, replicates: int = FINEST_REPLICATES) -> str:
    """Return a probability or an expected share, as finely as so many replicates resolve it.

    >>> chance(0), chance(0.004), chance(0.004, replicates=200), chance(0.42), chance(1)
    ('under 0.1%', '0.4%', 'under 0.5%', '42%', 'over 99.9%')
    """
    if math.isnan(probability):
        return MISSING
    is_moderate = WHOLE_PERCENT_FROM <= probability < NEARLY_SURE
    rounded = f"{probability:.0%}" if is_moderate else f"{probability:.1%}"
    return unresolved(probability, replicates) or rounded


def unresolved(probability: float, replicates: int) -> str | None:
    """Return words for a probability that is too near 0 or 1 for so many replicates to tell, if it is."""
    tenths_of_a_percent = math.ceil(FINEST_REPLICATES / max(replicates, 2))
    if min(probability, 1 - probability) >= tenths_of_a_percent / 1000 - SINGLE_PRECISION:
        return None
    percent = tenths_of_a_percent / 10
    return f"under {percent:g}%" if probability < 0.5 else f"over {100 - percent:g}%"


def count(amount: int, noun: str) -> str:
    """Return a number of things, such as "1 site" or "1,200 sites"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def round_step(at_most: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is `at_most` this."""
    power = 10.0 ** math.floor(math.log10(at_most))
    return max(factor * power for factor in (1, 2, 5) if factor * power <= at_most * (1 + 1e-9))
