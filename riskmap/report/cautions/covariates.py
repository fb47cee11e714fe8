"""Where the covariates at the places to be mapped are missing, or unlike those of the samples."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskmap.arrays import Covariates, gaps_in, holds_classes, holds_days
from riskmap.codes import Code
from riskmap.config.schema import label
from riskmap.errors import InputError
from riskmap.formats.columns import listing
from riskmap.inputs.covariates.sources import Sources
from riskmap.messages import say


def tell_empty_cells(lacking: Sequence[str], empty_count: int, cell_count: int, sources: Sources) -> None:
    """Say how many of the map's cells are left empty for want of the covariates named in `lacking`.

    It is only a note if the user has chosen that for each of them.
    """
    settings = [f"covariates.{name}" for name in lacking]
    say(
        Code.MISSING_COVARIATE,
        f"{empty_count:,} of the map's {cell_count:,} cells have no "
        f"value of {' or '.join(settings)} at or near them. They are left empty, and count in no area "
        f"or zone. To map them with a wider spread, set `missing: unknown` for {' and '.join(lacking)}.",
        matters=any(sources.covariates[name].missing is None for name in lacking),
    )


def check_at_values(sources: Sources, sampled: Covariates) -> None:
    """Warn of each covariate whose `at`, its one value on the map, is outside the range of the `sampled`.

    Raise InputError if it is a date where the samples have numbers, or the other way round.
    """
    for name, covariate in sources.covariates.items():
        at = covariate.at
        if at is None:
            continue
        known = _without_gaps(sampled[name])
        if isinstance(at, date) != holds_days(known):
            wanted = "a date such as 2024-04-01" if holds_days(known) else "a number"
            raise InputError(f"covariates.{name}.at is unlike the model's samples. Set it to {wanted}.")
        if isinstance(at, date) and not known.min() <= np.datetime64(at) <= known.max():
            say(
                Code.DOUBTFUL_COVARIATE,
                f"covariates.{name}.at is {at}, but the samples run from {known.min()} to {known.max()}. "
                "The map assumes that their trend goes on. A date between those needs no such assumption.",
            )
        if isinstance(at, float) and not known.min() <= at <= known.max():
            say(
                Code.DOUBTFUL_COVARIATE,
                f"covariates.{name}.at is {label(at)}, but the samples run from {known.min():.6g} to "
                f"{known.max():.6g}. Check that both have the same unit.",
            )


def check_classes(covariates: Covariates, sampled: Covariates, where: str) -> None:
    """Warn of classes in `covariates` that none of the `sampled` has, as a slip in spelling can cause.

    `where` says where they were found, such as "on the map".
    """
    for name, column in covariates.items():
        if not holds_classes(column):
            continue
        seen = np.unique(_without_gaps(sampled[name]))
        unseen = np.setdiff1d(_without_gaps(column), seen).tolist()
        if unseen:
            say(
                Code.DOUBTFUL_COVARIATE,
                f"covariates.{name} has classes {where} that no sample has, so their effect is unknown: "
                f"{listing(unseen)}. The samples have {listing(seen.tolist())}.",
            )


def _without_gaps(column: np.ndarray) -> np.ndarray:
    return column[~gaps_in(column)]
