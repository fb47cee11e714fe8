"""Which flags, limits and units belong to which measurement, in a long table or a wide one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from riskmap.formats.columns import words
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.roles import Role
from riskmap.inputs.meaning.units import split_name

# A number with no more digits than this only counts the columns, as in flag.1.
LONGEST_NUMBERING = 2
COMPANIONS = (Role.FLAG, Role.DETECTION, Role.LIMIT, Role.UNIT, Role.LIMIT_UNIT)
_QUANTITIES = (Role.MEASUREMENT, Role.DEPTH, Role.CIRCUMSTANCE, Role.COVARIATE)
_WORDS_WITHOUT_A_SUBJECT = (
    *(terms.REPORTING_LIMIT, terms.DETECTION_LIMIT, terms.FLAG, terms.UNIT, terms.RESULT, terms.FILLER),
    *(terms.DETECTED, terms.UNDETECTED, terms.NOT, terms.LESS, terms.MORE),
)
# Of two quantities that are equally near a companion, the one before it is taken.
_LEAN_TO_THE_LEFT = 0.1


@dataclass(frozen=True)
class Companions:
    """Finds the flags, limits and units of one value column among the `names` and `roles` of all columns."""

    names: Sequence[str]
    roles: Sequence[Role]
    value: int
    """The position of the value column."""

    def of(self, role: Role) -> list[int]:
        """Give the value's columns of this role.

        They are those that name the value, or else those that name nothing and are not another value's.
        """
        named, loose = self._named_and_loose(role)
        if named or not loose:
            return named
        stems = {re.sub(r"[\W\d_]", "", self.names[index]) for index in loose}
        # Names such as flag, flag.1 and flag.2 show that each measurement has its own.
        is_repeated = len(stems) < len(loose)
        others = [index for index in self._having(Role.MEASUREMENT) if index != self.value]
        if not is_repeated:
            if not others or Role.SUBSTANCE in self.roles or is_result(self.names[self.value]):
                return loose
            if any(is_result(self.names[index]) for index in others):
                return []
        # They all follow their measurement, or all precede it, whichever leaves fewer without one.
        before = [self._neighbour(index, step=-1) for index in loose]
        after = [self._neighbour(index, step=1) for index in loose]
        owners = min(before, after, key=lambda found: found.count(None))
        return [index for index, owner in zip(loose, owners, strict=True) if owner in (self.value, None)]

    def shared(self, role: Role) -> list[int]:
        """Give the lone column of this role that stands by another measurement, but may be meant for all of
        them, if there is one.
        """
        _, loose = self._named_and_loose(role)
        is_open = len(loose) == 1 and not self.of(role)
        has_result = any(is_result(self.names[index]) for index in self._having(Role.MEASUREMENT))
        return loose if is_open and not has_result else []

    def is_about_value(self, index: int) -> bool:
        """Tell whether a column's name speaks of the value or of nothing, unlike `odour_detected`."""
        # In the names of many databases, cd is short for code.
        return subject(self.names[index]) <= subject(self.names[self.value]) | {"cd"}

    def _named_and_loose(self, role: Role) -> tuple[list[int], list[int]]:
        """Give the role's columns that name the value, and those that name no quantity at all."""
        subjects = {index: subject(self.names[index]) for index in {*self._having(*_QUANTITIES), self.value}}
        named = []
        loose = []
        for index in self._having(role):
            if index == self.value:
                continue
            own = subject(self.names[index])
            # The quantity whose name is most alike owns the column, and among equals the nearest one.
            ranks = {
                other: (len(own & theirs) / len(own | theirs), -abs(other - index + _LEAN_TO_THE_LEFT))
                for other, theirs in subjects.items()
                if own & theirs
            }
            if ranks:
                if max(ranks, key=ranks.__getitem__) == self.value:
                    named.append(index)
            elif not any(other.in_(" ".join(own)) for other in (terms.DEPTH, terms.TIME, terms.CIRCUMSTANCE)):
                loose.append(index)
        return named, loose

    def _neighbour(self, index: int, step: int) -> int | None:
        """Give the measurement next to a column, past any other companions. A `step` of -1 looks left."""
        while 0 <= index < len(self.roles) and index != self.value:
            if self.roles[index] not in (*COMPANIONS, Role.EMPTY, Role.CATEGORY):
                return index if self.roles[index] is Role.MEASUREMENT else None
            index += step
        return index if index == self.value else None

    def _having(self, *roles: Role) -> list[int]:
        return [index for index, role in enumerate(self.roles) if role in roles]


@lru_cache(maxsize=4096)
def subject(name: str) -> frozenset[str]:
    """Give the words of a name that say what it is about.

    >>> [sorted(subject(name)) for name in ("Pb (mg/kg)", "pb_lab_qualifier", "ResultMeasure/UnitCode")]
    [['pb'], ['pb'], []]
    """
    rest, _ = split_name(name)
    for known in _WORDS_WITHOUT_A_SUBJECT:
        rest = known.without(rest)
    return frozenset(word for word in words(rest) if not (word.isdigit() and len(word) <= LONGEST_NUMBERING))


def is_result(name: str) -> bool:
    """Tell whether a name is such as `value` or `REPORT_RESULT_VALUE`, as in a long table."""
    return terms.RESULT.in_(name) and not subject(name)
