"""Whether a place that lacks a covariate is mapped, and what is said of it."""

from collections.abc import Mapping

from riskmap.arrays import Covariates, gaps_in
from riskmap.codes import Code
from riskmap.config.covariates import Covariate
from riskmap.inputs.covariates.values import Values
from riskmap.messages import say


def needed_among(
    found: Mapping[str, Values], covariates: Mapping[str, Covariate], sampled: Covariates
) -> dict[str, Values]:
    """Return those of the values `found` without which a place is left empty.

    `sampled` holds the covariates at the samples. Unless the setting `missing` decides, a gap that holds a
    sample is part of the surveyed area, as a town in a soil map is. One that holds none may be the sea.
    """

    def is_needed(name: str) -> bool:
        if choice := covariates[name].missing:
            return choice == "empty"
        return not (name in sampled and gaps_in(sampled[name]).any())

    return {name: values for name, values in found.items() if is_needed(name)}


def tell_unknown(name: str, places: str) -> None:
    """Note that some places are mapped without the covariate `name`. `places` opens the message."""
    say(
        Code.MISSING_COVARIATE,
        f"{places}: covariates.{name} has no value, so its effect is unknown and the spread allows for that. "
        f"To leave such places empty, set covariates.{name}.missing: empty.",
        matters=False,
    )


def tell_sample_gaps(found: Mapping[str, Values], file: str) -> None:
    """Note, for each covariate, how many samples of the `file` lack it."""
    for name, values in found.items():
        if count := int(values.missing.sum()):
            say(
                Code.MISSING_COVARIATE,
                f"{file}: covariates.{name} has no value for {count:,} of {len(values.numbers):,} rows. "
                "They are kept, and its effect there counts as unknown.",
                matters=False,
            )
