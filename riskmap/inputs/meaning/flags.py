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
from riskmap.inputs.meaning.marks import Qualifier, is_sign, usual_mark
from riskmap.inputs.meaning.outcomes import MOST_PILES, grades_values
from riskmap.inputs.meaning.roles import Role, filled_texts, yes_means_detected
from riskmap.messages import say

# A longer text than this is a comment or a phrase, and not a code.
LONGEST_CODE = 4
# A column of numbers may be flags if it has this few texts, and they are this short.
MOST_SHORT_CODES = 5
LONGEST_SHORT_CODE = 2
MOST_CODES = 30
# Fewer rows than this may be zero and flagged by chance.
FEWEST_FLAGGED_ZEROS = 3
# Flagged rows are non-detects if nearly all of them lie at their limit, and most other rows do not.
LEAST_FLAGGED_AT_LIMIT = 0.9
MOST_OTHERS_AT_LIMIT = 0.5
# Without limits, they must pile up on a few values. The other rows must then have this many times as many
# distinct values, and no more than this share of them may lie on the piles.
OTHER_VALUES_PER_PILE = 3
MOST_OTHERS_ON_PILES = 0.3
_MEANINGS = {Qualifier.BELOW: "a non-detect", Qualifier.ABOVE: "above the range", Qualifier.DROP: "rejected"}


@dataclass(frozen=True)
class _Proof:
    """How much it takes to show that some rows are non-detects."""

    fewest_rows: int
    rows_per_pile: int
    """How many rows, on average, must share each of their values."""
    needs_limit_when_empty: bool
    """Whether an empty value counts only if its row gives a limit."""


# A column whose name or codes already suggest flags needs less proof than any other column.
_LENIENT = _Proof(fewest_rows=2, rows_per_pile=3, needs_limit_when_empty=False)
_STRICT = _Proof(fewest_rows=5, rows_per_pile=5, needs_limit_when_empty=True)


@dataclass
class FlagReader:
    """Reads the flag columns of one value. Where a name leaves doubt, the flagged numbers must settle it."""

    records: Records
    companions: Companions
    numbers: Floats
    """Each row's number in the value column, or NaN."""
    limits: Floats
    """Each row's limit from a column of limits, or NaN."""
    marks_in_cells: Integers
    """The `Qualifier` that each value carries itself, as <0.5 does."""
    used: dict[int, Integers] = field(default_factory=dict)
    """For each column that is read, the `Qualifier` of every row."""

    def marks(self) -> Integers:
        """Give each row's `Qualifier`, from all the columns that are read."""
        return np.max([np.full(len(self.records), Qualifier.PLAIN, np.int8), *self.used.values()], axis=0)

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
        """Read the columns that surely hold flags, and warn of those that may.

        `substances` names each row's substance, if a long table has several.
        """
        own = self._candidates()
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
            if column not in own and (self._usual_marks(column) == Qualifier.BELOW).any():
                text = (
                    f"{self._opening(column)} flags non-detects, but maybe of another column. It is not "
                    "used. If it applies here too, set {setting}."
                )
                advise(Code.UNREAD_NON_DETECTS, text, "if it applies", flags=self._name(column))

    def _candidates(self) -> list[int]:
        """Give the columns that may hold this value's flags."""
        roles = (Role.FLAG, Role.DETECTION, Role.CATEGORY)
        own = [index for role in roles for index in self.companions.of(role)]
        if self.companions.of(Role.FLAG):
            return own
        # The flags of another column may be meant. Names and places can mislead, but piles at a limit do not.
        return own + [
            column
            for column, role in enumerate(self.companions.roles)
            if role is Role.FLAG
            and column != self.companions.value
            and self._are_limits(self._usual_marks(column) == Qualifier.BELOW, _STRICT)
        ]

    def _short_codes(self) -> list[int]:
        """Give the columns of a few small numbers or stars, which may be flags under an unknown name."""
        return [
            column
            for column, (role, cells) in enumerate(
                zip(self.companions.roles, self.records.cells, strict=True)
            )
            if role in (Role.MEASUREMENT, Role.IDENTIFIER, Role.EMPTY)
            and column != self.companions.value
            and len(cells.texts) <= MOST_SHORT_CODES
            and all(len(text) <= LONGEST_SHORT_CODE for text in filled_texts(cells))
        ]

    def _usual_marks(self, column: int) -> Integers:
        cells = self.records.cells[column]
        if self.companions.roles[column] is not Role.DETECTION:
            return cells.map(usual_mark, np.int8)
        undetected = terms.NO if yes_means_detected(self._name(column)) else terms.YES
        return cells.map(lambda text: Qualifier.BELOW if undetected.are(text) else Qualifier.PLAIN, np.int8)

    def _is_so_for_a_substance(self, column: int, substances: Column | None) -> bool:
        """Tell whether one substance's rows show the column to be flags.

        All the rows together may lie on too many limits to show it.
        """
        if substances is None or not (self._usual_marks(column) > Qualifier.PLAIN).any():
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
        """Tell whether the column surely holds flags, given the `marks` that its codes usually stand for."""
        role = self.companions.roles[column]
        is_below = marks == Qualifier.BELOW
        if role is Role.DETECTION:
            is_own = self.companions.is_about_value(column) or self._are_limits(is_below, _LENIENT)
            is_the_wrong_way_round = self._are_limits(~is_below, _STRICT)
            return is_own and bool(is_below.any()) and not is_the_wrong_way_round
        if not (marks > Qualifier.PLAIN).any():
            return False
        cells = self.records.cells[column]
        flagged = [text for text in filled_texts(cells) if usual_mark(text) > Qualifier.PLAIN]
        # A lone letter may be anything: U is also urban, unverified, or a kind of weather station.
        if role is Role.FLAG and any(is_sign(text) or len(text) > 1 for text in flagged):
            return True
        all_are_known = Qualifier.UNKNOWN not in marks and (role is Role.FLAG or Qualifier.PLAIN in marks)
        if role is Role.FLAG and all_are_known and self.companions.is_about_value(column):
            return True
        if all_are_known and _has_laboratory_letters(cells) and self._are_low(is_below):
            return True
        # The codes leave doubt, so the flagged numbers must settle it.
        is_spelled_out = any(len(text) > LONGEST_CODE for text in flagged)
        if not (all_are_known or is_spelled_out or role is Role.FLAG):
            return False
        are_zeros = is_below.sum() >= FEWEST_FLAGGED_ZEROS and np.array_equal(is_below, self.numbers == 0)
        return are_zeros or self._are_limits(is_below, _LENIENT)

    def _are_low(self, rows: Flags) -> bool:
        """Tell whether the median of these rows is no higher than that of the others."""
        flagged, others = self._split_numbers(rows)
        return bool(len(flagged) and len(others)) and bool(np.median(flagged) <= np.median(others))

    def _split_numbers(self, rows: Flags) -> tuple[Floats, Floats]:
        """Give the numbers of these rows, and those of the others."""
        has_number = ~np.isnan(self.numbers)
        return self.numbers[rows & has_number], self.numbers[~rows & has_number]

    def _are_limits(self, rows: Flags, proof: _Proof) -> bool:
        """Tell whether just these rows are empty, equal their limit, or pile up on a few low values."""
        if rows.sum() < proof.fewest_rows or rows.all():
            return False
        return self._lie_at_their_limits(rows, proof) or self._pile_up(rows, proof)

    def _lie_at_their_limits(self, rows: Flags, proof: _Proof) -> bool:
        is_empty = np.isnan(self.numbers)
        if proof.needs_limit_when_empty:
            is_empty &= ~np.isnan(self.limits)
        at_limit = (self.numbers == self.limits) | is_empty
        flagged_do = at_limit[rows].mean() >= LEAST_FLAGGED_AT_LIMIT
        return bool(flagged_do and at_limit[~rows].mean() < MOST_OTHERS_AT_LIMIT)

    def _pile_up(self, rows: Flags, proof: _Proof) -> bool:
        if not self._are_low(rows):
            return False
        flagged, others = self._split_numbers(rows)
        piles = np.unique(flagged)
        most_piles = min(len(flagged) / proof.rows_per_pile, MOST_PILES)
        if len(piles) > most_piles or piles[0] <= 0:
            return False
        # Coarse numbers pile up everywhere, so the others must be spread more thinly.
        is_spread = len(np.unique(others)) > OTHER_VALUES_PER_PILE * len(piles)
        return is_spread and bool(np.isin(others, piles).mean() < MOST_OTHERS_ON_PILES)

    def _say_how_read(self, column: int) -> None:
        cells = self.records.cells[column]
        marks = self.used[column]
        codes = {mark: _texts_of(cells, marks == mark) for mark in _MEANINGS}
        if meanings := [f"{listing(found)} is {_MEANINGS[mark]}" for mark, found in codes.items() if found]:
            say(Code.READ_AS, f"{self._opening(column)} is read as flags: {'; '.join(meanings)}.")

    def _name_unknown_codes(self, column: int) -> None:
        cells = self.records.cells[column]
        marks = self.used[column]
        unknown = _texts_of(cells, marks == Qualifier.UNKNOWN)
        if self.companions.roles[column] is not Role.FLAG or Qualifier.BELOW not in marks:
            doubtful = unknown
        else:  # Beside flags that are understood, a longer text is a comment.
            doubtful = [text for text in unknown if len(text) <= LONGEST_CODE]
        if doubtful:
            below = _texts_of(cells, marks == Qualifier.BELOW) or doubtful[:1]
            self._ask(column, f"holds codes that are not known, {listing(doubtful)}", below)

    def _suspect_codes(self, column: int) -> list[str]:
        """Give the column's codes whose rows look like non-detects, though nothing marks them as such."""
        cells = self.records.cells[column]
        is_unmarked = np.maximum(self.marks(), self.marks_in_cells) == Qualifier.PLAIN
        is_flag = self.companions.roles[column] in (Role.FLAG, Role.DETECTION)
        suspects = []
        if len(cells.texts) < MOST_CODES:
            for code, text in enumerate(cells.texts):
                proof = _LENIENT if is_flag and text.strip() else _STRICT
                if self._are_limits((cells.codes == code) & is_unmarked, proof):
                    suspects.append(text.strip())
        is_below = (self._usual_marks(column) == Qualifier.BELOW) & is_unmarked
        if not suspects and self._are_low(is_below):
            return [text for text in _texts_of(cells, is_below) if terms.LESS.in_(text)]
        return suspects

    def _name_if_suspect(self, column: int) -> None:
        """Warn of a column that is not read as flags, but may hold some."""
        cells = self.records.cells[column]
        codes = filled_texts(cells)
        suspects = self._suspect_codes(column)
        is_opaque = any(len(text) <= LONGEST_CODE and usual_mark(text) is Qualifier.UNKNOWN for text in codes)
        is_named = self.companions.roles[column] is Role.FLAG and self.companions.is_about_value(column)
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
    """Tell whether a cell's text is the `code`, whatever its case, or the same number."""
    number = parse_number(code)
    return fold(text) == fold(code) if math.isnan(number) else parse_number(text) == number


def _has_laboratory_letters(cells: Column) -> bool:
    texts = filled_texts(cells)
    # A laboratory leaves most results without a letter, unlike a column of initials.
    has_gaps = len(texts) < len(cells.texts)
    return "UJ" in texts or (has_gaps and {"U", "J"} <= set(texts))


def _listed_mark(text: str, codes: FlagCodes) -> Qualifier:
    listed = {Qualifier.DROP: codes.drop, Qualifier.BELOW: codes.below or [], Qualifier.ABOVE: codes.above}
    found = (mark for mark in listed if any(is_same_code(text, code) for code in listed[mark]))
    # Listing `drop: [R]` alone must not turn "<" into a detection.
    is_usual = codes.below is None and usual_mark(text) is Qualifier.BELOW
    return next(found, Qualifier.BELOW if is_usual else Qualifier.PLAIN)


def _texts_of(cells: Column, rows: Flags) -> list[str]:
    return [cells.texts[code].strip() for code in np.unique(cells.codes[rows])[:MOST_CODES].tolist()]
