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
    """Classes are held as numbers too, since text for every cell of a map would take many times the memory.

    >>> values = Values.of_classes(["3.0", "peat", "NA", "3"])
    >>> values.missing.tolist(), values.column().tolist()
    ([False, False, True, False], ['3', 'peat', '', '3'])
    """

    numbers: Floats
    """NaN where the value is missing."""
    are_classes: bool = False
    names: tuple[str, ...] = ()
    """The classes that 0, 1, ... stand for. Without names, a class is called by its number."""
    scaling: Scaling = field(default_factory=Scaling)
    """That the numbers have been through."""
    are_dates: bool = False
    """The numbers then count the days since 1970."""

    @classmethod
    def of_classes(cls, texts: Iterable[str]) -> Self:
        names, codes = np.unique(np.array(list(map(class_name, texts)), str), return_inverse=True)
        return cls(np.where(names[codes] == "", np.nan, codes), True, tuple(names.tolist()))

    def __getitem__(self, chosen: Any) -> Self:
        return replace(self, numbers=self.numbers[chosen])

    @property
    def missing(self) -> Flags:
        return np.isnan(self.numbers)

    def column(self) -> NDArray[Any]:
        """As the model takes it."""
        if self.are_dates:
            return self.numbers.astype(DAYS)
        if not self.are_classes:
            return self.numbers.astype(float)
        if self.names:
            return np.array([*self.names, ""])[np.where(self.missing, -1, self.numbers).astype(np.intp)]
        distinct = np.unique(self.numbers)
        names = np.array([f"{number + 0:.0f}" for number in distinct.tolist()], str)
        names[np.isnan(distinct)] = ""
        return names[np.searchsorted(distinct, self.numbers)]

    def distinct(self) -> NDArray[Any]:
        return replace(self, numbers=np.unique(self.numbers[~self.missing])).column()

    def filled_from(self, other: "Values") -> "Values":
        """With the other's value wherever this has none."""
        numbers = np.where(self.missing, other.numbers + len(self.names), self.numbers)
        return replace(self, numbers=numbers, names=self.names + other.names)


class Source(Protocol):
    @property
    def crs(self) -> CRS | None: ...

    def at(self, points: Floats, crs: CRS | None) -> Values: ...


def class_name(text: str) -> str:
    """One spelling for 3, 03 and 3.0, and "" for no class. "none" is a class, as of a treatment."""
    text = " ".join(text.split())
    if number := _WHOLE_NUMBER.fullmatch(text):
        return str(int(number[1]))
    return "" if is_missing(text) and text.casefold() != "none" else text


def having_all(found: Mapping[str, Values], among: Flags) -> Flags:
    for values in found.values():
        among = among & ~values.missing
    return among


def as_columns(found: Mapping[str, Values], chosen: Any = slice(None)) -> Covariates:
    return {name: values[chosen].column() for name, values in found.items()}
