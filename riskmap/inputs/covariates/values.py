"""A covariate's values at some places, and what every source of them offers."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from riskmap.arrays import DAYS, Covariates, Flags, Floats
from riskmap.formats.numbers import Scaling, is_missing

_WHOLE_NUMBER = re.compile(r"([+-]?\d{1,18})(\.0*|,0{1,2})?")


@dataclass(frozen=True)
class Values:
    """One covariate's values at some places: amounts, classes or dates.

    Classes are held as numbers too, since text for every cell of a map would take many times the memory.

    >>> values = Values.of_classes(["3.0", "peat", "NA", "3"])
    >>> values.missing.tolist(), values.column().tolist()
    ([False, False, True, False], ['3', 'peat', '', '3'])
    """

    numbers: Floats
    """A missing value is NaN."""
    are_classes: bool = False
    names: tuple[str, ...] = ()
    """These are the classes that 0, 1, ... stand for. Without names, a class is called by its number."""
    scaling: Scaling = field(default_factory=Scaling)
    """This scale and offset have already been applied to the numbers."""
    are_dates: bool = False
    """If this is true, the numbers count the days since 1970."""

    @classmethod
    def of_classes(cls, texts: Iterable[str]) -> Self:
        """Return the classes that the texts name, with one entry for each text."""
        names, codes = np.unique(np.array(list(map(class_name, texts)), str), return_inverse=True)
        numbers = np.where(names[codes] == "", np.nan, codes)
        return cls(numbers, are_classes=True, names=tuple(names.tolist()))

    def __getitem__(self, chosen: Any) -> Self:
        return replace(self, numbers=self.numbers[chosen])

    @property
    def missing(self) -> Flags:
        """Flag the places that have no value."""
        return np.isnan(self.numbers)

    def column(self) -> NDArray[Any]:
        """Return the values as the model takes them: floats, texts for classes, or `DAYS` for dates."""
        if self.are_dates:
            return self.numbers.astype(DAYS)
        if not self.are_classes:
            return self.numbers.astype(float)
        if self.names:
            # A missing value picks the empty text at the end.
            codes = np.where(self.missing, -1, self.numbers).astype(np.intp)
            return np.array([*self.names, ""])[codes]
        distinct = np.unique(self.numbers)
        # Adding zero turns -0.0 into 0.0.
        names = np.array([f"{number + 0:.0f}" for number in distinct.tolist()], str)
        names[np.isnan(distinct)] = ""
        return names[np.searchsorted(distinct, self.numbers)]

    def distinct(self) -> NDArray[Any]:
        """Return each value that occurs once, in the form that `column` gives."""
        return replace(self, numbers=np.unique(self.numbers[~self.missing])).column()

    def filled_from(self, other: "Values") -> "Values":
        """Return these values, with the other's wherever these have none."""
        # The other's classes are listed after these, so their numbers move up.
        numbers = np.where(self.missing, other.numbers + len(self.names), self.numbers)
        return replace(self, numbers=numbers, names=self.names + other.names)


class CovariateSource(Protocol):
    """Anything that gives one covariate's value at any point: a raster, polygons, distances or a column."""

    @property
    def crs(self) -> CRS | None:
        """Return the CRS of the covariate's file. It is None for local coordinates, and for a column."""

    def at(self, points: Floats, crs: CRS | None) -> Values:
        """Return the covariate's value at each of the (n, 2) points, which are in `crs`."""


def class_name(text: str) -> str:
    """Return one spelling for 3, 03 and 3.0, and "" for no class. "none" is a class, as of a treatment."""
    text = " ".join(text.split())
    if number := _WHOLE_NUMBER.fullmatch(text):
        return str(int(number[1]))
    return "" if is_missing(text) and text.casefold() != "none" else text


def having_all(found: Mapping[str, Values], among: Flags) -> Flags:
    """Flag those of the places flagged in `among` that have a value for every covariate `found`."""
    for values in found.values():
        among = among & ~values.missing
    return among


def as_columns(found: Mapping[str, Values], chosen: Any = slice(None)) -> Covariates:
    """Return the covariates at the `chosen` places, as the model takes them."""
    return {name: values[chosen].column() for name, values in found.items()}
