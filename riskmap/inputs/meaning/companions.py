"""Which flags, limits and units belong to which measurement, in a long table or a wide one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from riskmap.formats.columns import words
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.roles import Role
from riskmap.inputs.meaning.units import split_name

COMPANIONS = (Role.FLAG, Role.DETECTION, Role.LIMIT, Role.UNIT, Role.LIMIT_UNIT)
_QUANTITIES = (Role.MEASUREMENT, Role.DEPTH, Role.CIRCUMSTANCE, Role.COVARIATE)
_SAY_NO_SUBJECT = (
    *(terms.REPORTING_LIMIT, terms.DETECTION_LIMIT, terms.FLAG, terms.UNIT, terms.RESULT, terms.FILLER),
    *(terms.DETECTED, terms.UNDETECTED, terms.NOT, terms.LESS, terms.MORE),
)


@dataclass(frozen=True)
class Companions:
    """The columns around one value column."""

    names: Sequence[str]
    roles: Sequence[Role]
    value: int

    def of(self, role: Role) -> list[int]:
        """Those that name the value, or else those that name nothing and are not another value's."""
        named, loose = self._sorted(role)
        if named or not loose:
            return named
        is_repeated = len({re.sub(r"[\W\d_]", "", self.names[index]) for index in loose}) < len(loose)
        others = [index for index in self._having(Role.MEASUREMENT) if index != self.value]
        if not is_repeated:
            if not others or Role.SUBSTANCE in self.roles or is_result(self.names[self.value]):
                return loose
            if any(is_result(self.names[index]) for index in others):
                return []
        before, after = ([self._neighbour(index, step) for index in loose] for step in (-1, 1))
        owners = min(before, after, key=lambda found: found.count(None))
        return [index for index, owner in zip(loose, owners, strict=True) if owner in (self.value, None)]

    def shared(self, role: Role) -> list[int]:
        """A lone column that stands by another measurement, but may be meant for all of them."""
        loose = self._sorted(role)[1]
        is_open = len(loose) == 1 and not self.of(role)
        has_result = any(is_result(self.names[index]) for index in self._having(Role.MEASUREMENT))
        return loose if is_open and not has_result else []

    def is_about_value(self, index: int) -> bool:
        """Whether a column's name speaks of the value or of nothing, unlike `odour_detected`."""
        return subject(self.names[index]) <= subject(self.names[self.value]) | {"cd"}

    def _sorted(self, role: Role) -> tuple[list[int], list[int]]:
        """The role's columns that name the value, and those that name no quantity at all."""
        subjects = {index: subject(self.names[index]) for index in {*self._having(*_QUANTITIES), self.value}}
        named, loose = [], []
        for index in self._having(role):
            own = subject(self.names[index])
            ranks = {
                other: (len(own & theirs) / len(own | theirs), -abs(other - index + 0.1))
                for other, theirs in subjects.items()
                if own & theirs
            }
            if index == self.value:
                continue
            if ranks:
                named += [index] * (max(ranks, key=ranks.__getitem__) == self.value)
            elif not any(other.in_(" ".join(own)) for other in (terms.DEPTH, terms.TIME, terms.CIRCUMSTANCE)):
                loose.append(index)
        return named, loose

    def _neighbour(self, index: int, step: int) -> int | None:
        """The quantity next to a column, past any other companions."""
        while 0 <= index < len(self.roles) and index != self.value:
            if self.roles[index] not in (*COMPANIONS, Role.EMPTY, Role.CATEGORY):
                return index if self.roles[index] is Role.MEASUREMENT else None
            index += step
        return index if index == self.value else None

    def _having(self, *roles: Role) -> list[int]:
        return [index for index, role in enumerate(self.roles) if role in roles]


@lru_cache(maxsize=4096)
def subject(name: str) -> frozenset[str]:
    """What a name speaks of.

    >>> [sorted(subject(name)) for name in ("Pb (mg/kg)", "pb_lab_qualifier", "ResultMeasure/UnitCode")]
    [['pb'], ['pb'], []]
    """
    name = split_name(name)[0]
    for known in _SAY_NO_SUBJECT:
        name = known.without(name)
    return frozenset(word for word in words(name) if not (word.isdigit() and len(word) < 3))


def is_result(name: str) -> bool:
    """A name such as `value` or `REPORT_RESULT_VALUE`, as the measurements of a long table have."""
    return terms.RESULT.in_(name) and not subject(name)
