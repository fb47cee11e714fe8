"""Columns beside a value that say it is a non-detect, over the range or rejected."""

import math
from dataclasses import dataclass, field

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.codes import Code
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold, listing
from riskmap.formats.numbers import parse_number
from riskmap.formats.records import Records
from riskmap.formats.sources import FlagCodes
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.advice import advise
from riskmap.inputs.meaning.companions import Companions
from riskmap.inputs.meaning.marks import Mark, is_sign, usual_mark
from riskmap.inputs.meaning.outcomes import MOST_PILES, grades_values
from riskmap.inputs.meaning.roles import Role, filled_texts, yes_means_detected
from riskmap.messages import say

LONGEST_CODE = 4
MOST_SHORT_CODES = 5
MOST_CODES = 30
_MEANINGS = {Mark.BELOW: "a non-detect", Mark.ABOVE: "above the range", Mark.DROP: "rejected"}


@dataclass
class FlagReader:
    """Reads the flag columns of one value. Where a name leaves doubt, the flagged numbers must settle it."""

    records: Records
    companions: Companions
    numbers: Floats
    limits: Floats
    """Each row's limit from a column of limits, or NaN."""
    marks_in_cells: Integers
    """The `Mark` that each value carries itself, as <0.5 does."""
    used: dict[int, Integers] = field(default_factory=dict)
    """For each column that is read, the `Mark` of every row."""

    def marks(self) -> Integers:
        return np.max([np.full(len(self.records), Mark.PLAIN, np.int8), *self.used.values()], axis=0)

    def follow(self, codes: FlagCodes) -> None:
        """Read the column that `data.flags` names, and no other."""
        column = self.records.index(codes.column, "data.flags")
        cells = self.records.cells[column]
        if codes.lists_codes:
            self.used[column] = cells.map(lambda text: _listed_mark(text, codes), np.int8)
        else:
            self.used[column] = self._usual_marks(column)
            self._name_unknown_codes(column)

    def recognise(self, substances: Column | None = None) -> None:
        own = [
            index for role in (Role.FLAG, Role.DETECTION, Role.CATEGORY) for index in self.companions.of(role)
        ]
        if not self.companions.of(Role.FLAG):  # Names and places can mislead, but piles at a limit do not.
            own += [
                column
                for column, role in enumerate(self.companions.roles)
                if role is Role.FLAG
                and column != self.companions.value
                and self._are_limits(self._usual_marks(column) == Mark.BELOW, strictly=True)
            ]
        for column in own:
            marks = self._usual_marks(column)
            if self._is_unmistakable(column, marks) or self._is_so_for_a_substance(column, substances):
                self.used[column] = marks
                self._say_how_read(column)
        for column in own:
            if column not in self.used:
                self._name_if_suspect(column)
            elif len(self.used) == 1:
                self._name_unknown_codes(column)
        for column in self._short_codes():
            self._name_if_suspect(column)
        for column in self.companions.shared(Role.FLAG):
            if column not in own and (self._usual_marks(column) == Mark.BELOW).any():
                text = f"{self._opening(column)} flags non-detects, but maybe of another column."
                advice = " It is not used. If it applies here too, set {setting}."
                advise(Code.UNREAD_NON_DETECTS, text + advice, "if it applies", flags=self._name(column))

    def _short_codes(self) -> list[int]:
        """Columns of a few small numbers or stars, which may be flags under a name that is not known."""
        return [
            column
            for column, (role, cells) in enumerate(
                zip(self.companions.roles, self.records.cells, strict=True)
            )
            if role in (Role.MEASUREMENT, Role.IDENTIFIER, Role.EMPTY)
            and column != self.companions.value
            and len(cells.texts) <= MOST_SHORT_CODES
            and all(len(text) <= 2 for text in filled_texts(cells))
        ]

    def _usual_marks(self, column: int) -> Integers:
        cells = self.records.cells[column]
        if self.companions.roles[column] is not Role.DETECTION:
            return cells.map(usual_mark, np.int8)
        undetected = terms.NO if yes_means_detected(self._name(column)) else terms.YES
        return cells.map(lambda text: Mark.BELOW if undetected.are(text) else Mark.PLAIN, np.int8)

    def _is_so_for_a_substance(self, column: int, substances: Column | None) -> bool:
        """Tell whether one substance's rows show the column to be flags. Together they have too many limits."""
        if substances is None or not (self._usual_marks(column) > Mark.PLAIN).any():
            return False
        for code in range(len(substances.texts)):
            rows = np.flatnonzero(substances.codes == code)
            alone = FlagReader(
                self.records.take(rows),
                self.companions,
                self.numbers[rows],
                self.limits[rows],
                self.marks_in_cells[rows],
            )
            if alone._is_unmistakable(column, alone._usual_marks(column)):
                return True
        return False

    def _is_unmistakable(self, column: int, marks: Integers) -> bool:
        role, is_below = self.companions.roles[column], marks == Mark.BELOW
        texts = filled_texts(self.records.cells[column])
        if role is Role.DETECTION:
            is_own = self.companions.is_about_value(column) or self._are_limits(is_below)
            return is_own and bool(is_below.any()) and not self._are_limits(~is_below, strictly=True)
        if not (marks > Mark.PLAIN).any():
            return False
        flagged = [text for text in texts if usual_mark(text) > Mark.PLAIN]
        # A lone letter may be anything: U is also urban, unverified, or a kind of weather station.
        if role is Role.FLAG and any(is_sign(text) or len(text) > 1 for text in flagged):
            return True
        is_known = Mark.UNKNOWN not in marks and (role is Role.FLAG or Mark.PLAIN in marks)
        if role is Role.FLAG and is_known and self.companions.is_about_value(column):
            return True
        # A laboratory leaves most results without a letter, unlike a column of initials.
        has_gaps = len(texts) < len(self.records.cells[column].texts)
        if (
            is_known
            and ("UJ" in texts or (has_gaps and {"U", "J"} <= set(texts)))
            and self._are_low(is_below)
        ):
            return True
        is_spelled_out = any(len(text) > LONGEST_CODE for text in flagged)
        are_zeros = is_below.sum() > 2 and np.array_equal(is_below, self.numbers == 0)
        return (is_known or is_spelled_out or role is Role.FLAG) and (are_zeros or self._are_limits(is_below))

    def _are_low(self, rows: Flags) -> bool:
        own, rest = (self.numbers[part & ~np.isnan(self.numbers)] for part in (rows, ~rows))
        return bool(len(own) and len(rest)) and bool(np.median(own) <= np.median(rest))

    def _are_limits(self, rows: Flags, strictly: bool = False) -> bool:
        """Whether just these rows are empty, equal their limit, or pile up on a few low values."""
        if rows.sum() < (5 if strictly else 2) or rows.all():
            return False
        is_empty = np.isnan(self.numbers)
        at_limit = (self.numbers == self.limits) | (is_empty & ~(strictly & np.isnan(self.limits)))
        if at_limit[rows].mean() >= 0.9 and at_limit[~rows].mean() < 0.5:
            return True
        own, rest = self.numbers[rows & ~is_empty], self.numbers[~rows & ~is_empty]
        piles = np.unique(own)
        if (
            not self._are_low(rows)
            or len(piles) > min(len(own) / (5 if strictly else 3), MOST_PILES)
            or piles[0] <= 0
        ):
            return False
        # Coarse numbers pile up everywhere, so the others must be spread more thinly.
        is_spread = len(np.unique(rest)) > 3 * len(piles)
        return is_spread and bool(np.isin(rest, piles).mean() < 0.3)

    def _say_how_read(self, column: int) -> None:
        cells, marks = self.records.cells[column], self.used[column]
        codes = {mark: _texts_of(cells, marks == mark) for mark in _MEANINGS}
        if meanings := [f"{listing(found)} is {_MEANINGS[mark]}" for mark, found in codes.items() if found]:
            say(Code.READ_AS, f"{self._opening(column)} is read as flags: {'; '.join(meanings)}.")

    def _name_unknown_codes(self, column: int) -> None:
        cells, marks = self.records.cells[column], self.used[column]
        unknown = _texts_of(cells, marks == Mark.UNKNOWN)
        if self.companions.roles[column] is not Role.FLAG or Mark.BELOW not in marks:
            doubtful = unknown
        else:  # Beside flags that are understood, a longer text is a comment.
            doubtful = [text for text in unknown if len(text) <= LONGEST_CODE]
        if doubtful:
            below = _texts_of(cells, marks == Mark.BELOW) or doubtful[:1]
            self._ask(column, f"holds codes that are not known, {listing(doubtful)}", below)

    def _name_if_suspect(self, column: int) -> None:
        cells, role = self.records.cells[column], self.companions.roles[column]
        is_unmarked = np.maximum(self.marks(), self.marks_in_cells) == Mark.PLAIN
        is_flag = role in (Role.FLAG, Role.DETECTION)
        codes = filled_texts(cells)
        suspects = [
            text.strip()
            for code, text in enumerate(cells.texts if len(cells.texts) < MOST_CODES else ())
            if self._are_limits((cells.codes == code) & is_unmarked, strictly=not (is_flag and text.strip()))
        ]
        is_below = (self._usual_marks(column) == Mark.BELOW) & is_unmarked
        if not suspects and self._are_low(is_below):
            suspects = [text for text in _texts_of(cells, is_below) if terms.LESS.in_(text)]
        is_opaque = any(len(text) <= LONGEST_CODE and usual_mark(text) is Mark.UNKNOWN for text in codes)
        is_named = role is Role.FLAG and self.companions.is_about_value(column)
        is_unexplained = is_named and is_opaque and len(cells.texts) > 1 and not self.used
        if not (suspects or is_unexplained) or grades_values(cells, self.numbers):
            return
        if suspects:
            self._ask(column, f"seems to flag non-detects with {listing(suspects)}", suspects)
        else:
            self._ask(column, f"looks like flags, but its codes are not known, {listing(codes)}", codes[-1:])

    def _ask(self, column: int, finding: str, below: list[str]) -> None:
        text = (
            f"{self._opening(column)} {finding}. Such rows are used as plain measurements. List the codes of "
            "non-detects, or [] for none, as in {setting}; `above` and `drop` take codes too."
        )
        flags = {"column": self._name(column), "below": below}
        advise(Code.UNREAD_NON_DETECTS, text, "check which codes mark non-detects", flags=flags)

    def _opening(self, column: int) -> str:
        return f"{self.records.file}: the column {self._name(column)!r}"

    def _name(self, column: int) -> str:
        return self.records.columns[column].strip()


def is_same_code(text: str, code: str) -> bool:
    number = parse_number(code)
    return fold(text) == fold(code) if math.isnan(number) else parse_number(text) == number


def _listed_mark(text: str, codes: FlagCodes) -> Mark:
    listed = {Mark.DROP: codes.drop, Mark.BELOW: codes.below or [], Mark.ABOVE: codes.above}
    found = (mark for mark in listed if any(is_same_code(text, code) for code in listed[mark]))
    # Listing `drop: [R]` alone must not turn "<" into a detection.
    is_usual = codes.below is None and usual_mark(text) is Mark.BELOW
    return next(found, Mark.BELOW if is_usual else Mark.PLAIN)


def _texts_of(cells: Column, rows: Flags) -> list[str]:
    return [cells.texts[code].strip() for code in np.unique(cells.codes[rows])[:30].tolist()]
