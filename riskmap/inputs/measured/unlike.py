"""Rows that are about to be treated as one quantity, and the columns that show that they are not."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.codes import Code
from riskmap.errors import Fix, InputError
from riskmap.formats.columns import fold, listing, words
from riskmap.formats.numbers import MISSING
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.advice import advise, as_yaml, extended
from riskmap.inputs.meaning.companions import is_result
from riskmap.inputs.meaning.outcomes import grades_values, lists_findings
from riskmap.inputs.meaning.roles import FEW_CODES, Role
from riskmap.inputs.measured.repeats import statistic_name
from riskmap.inputs.measured.separation import LocatedRows, Separation, subdivided
from riskmap.limits import MIN_POINTS
from riskmap.messages import say

_PLURALS = {
    Role.SUBSTANCE: "substances",
    Role.MEDIUM: "media or fractions",
    Role.STATISTIC: "statistics",
    Role.DEPTH: "depths",
    Role.DATE: "dates or times",
    Role.CATEGORY: "kinds",
}
# Rows that differ in these are of different quantities, so no rule for repeats makes it right to merge them.
_QUANTITIES = (Role.SUBSTANCE, Role.MEDIUM, Role.STATISTIC)
# How far from chance, in standard deviations, a code's rows must lie above or below their sites' means.
CLEAR_SHIFT = 4
# The rows on one side must also outnumber those on the other by this share of both.
LEAST_LOPSIDEDNESS = 0.8
# How many texts a message or a setting lists.
SUBSTANCES_NAMED = 3
EXAMPLES_NAMED = 4
CHOICES_NAMED = 8
MOST_TEXTS = 40


@dataclass(frozen=True)
class Difference:
    """One way in which the rows at some sites differ."""

    role: Role
    columns: list[int]
    """The most telling one first. Others tell of the same, as a time does beside a date."""
    sites: int


class RepeatCheck:
    """Compares the rows at each site, to see whether they are really repeats of one measurement.

    Several methods take `alike`, a number for each row. Rows share it if they are at one site and agree in
    all that has been explained so far.
    """

    def __init__(self, placed: LocatedRows) -> None:
        self.placed = placed
        self.records = placed.records
        self.source = placed.source
        self.companions = placed.measured.companions
        self.rows = placed.rows
        self.sites = placed.sites
        self.site_count = int(self.sites.max()) + 1
        chosen = {self.records.index(name, "data.where") for name in self.source.where}
        self.has_chosen_substances = not chosen.isdisjoint(self._having(Role.SUBSTANCE))

    def require_one_substance(self) -> None:
        """Refuse rows of different substances at one site.

        Several that `data.where` selects may be synonyms, so they get only a warning, later.
        """
        column, count = self._most_telling(self._having(Role.SUBSTANCE), self.sites)
        if count and not self.has_chosen_substances:
            cause = (
                f"{self.records.file}: rows at one site are of different substances: the column "
                f"{self.placed.name(column)!r} holds {listing(self._texts(column))}."
            )
            text, fix = self._choice_of_substance(cause, column)
            raise InputError(text, fix=fix)

    def check(self, values: Floats) -> None:
        """Tell of blanks, and of each way in which merged rows differ. `values` has one for each row."""
        self._check_blanks()
        differences = self._differences(values)
        for difference in differences:
            self._tell_of(difference)
        if not any(difference.role is Role.SUBSTANCE for difference in differences):
            self._check_scattered_substances()

    def substance(self) -> str | None:
        """Give what a long table's rows say was measured, if they agree or were chosen together."""
        if not (self.has_chosen_substances or is_result(self.placed.name(self.companions.value))):
            return None
        columns = [self._texts(column) for column in self._having(Role.SUBSTANCE)]
        names = [texts for texts in columns if any(texts) and (self.has_chosen_substances or len(texts) == 1)]
        # A name tells a reader more than the code or the symbol beside it.
        best = max(names, key=lambda texts: sum(map(str.isalpha, texts[0])), default=[])
        return " and ".join(best[:SUBSTANCES_NAMED]) or None

    def _differences(self, values: Floats) -> list[Difference]:
        if not self._sites_differing_in(values, self.sites):
            return []
        known = [
            *(difference for role in _QUANTITIES for difference in self._differences_in_quantity(role)),
            *self._difference_along(Role.DEPTH, self._having(Role.DEPTH)),
            *self._difference_along(Role.DATE, self._sampling_dates()),
        ]
        return [*known, *self._differences_in_kind(values, known)]

    def _differences_in_quantity(self, role: Role) -> Iterator[Difference]:
        """A medium and a fraction are two differences, but a fraction's name and its code are one."""
        alike = self.sites
        while True:
            column, count = self._most_telling(self._having(role), alike)
            if not count:
                return
            yield Difference(role, [column], count)
            alike = subdivided(alike, [self.placed.folded(column)])

    def _difference_along(self, role: Role, columns: list[int]) -> Iterator[Difference]:
        """Several columns make up one depth or one time."""
        column, count = self._most_telling(columns, self.sites)
        if count:
            others = [other for other in columns if other != column and self._count(other, self.sites)]
            yield Difference(role, [column, *others], count)

    def _differences_in_kind(self, values: Floats, known: list[Difference]) -> Iterator[Difference]:
        """Columns of no known meaning count among rows that are otherwise alike.

        The weather differs whenever the date does, and is no second difference.
        """
        explaining = [self.placed.folded(column) for difference in known for column in difference.columns]
        alike = subdivided(self.sites, explaining)
        if not self._sites_differing_in(values, alike):
            return
        numeric = self._having(Role.IDENTIFIER, Role.MEASUREMENT, Role.CIRCUMSTANCE)
        candidates = self._having(Role.SAMPLE_KIND, Role.CATEGORY, Role.TEXT, Role.DATE)
        candidates += [column for column in numeric if self._shifts(column, values, alike)]
        candidates = [column for column in candidates if not grades_values(self.placed.cells(column), values)]
        while varying := self._sites_differing_in(values, alike):
            column, count = self._most_telling(candidates, alike)
            if count <= varying / 2:
                return
            yield Difference(Role.CATEGORY, [column], count)
            alike = subdivided(alike, [self.placed.folded(column)])

    def _sampling_dates(self) -> list[int]:
        dates = self._having(Role.DATE)
        return [column for column in dates if not terms.SITE_HISTORY.in_(self.placed.name(column))]

    def _shifts(self, column: int, values: Floats, alike: Integers) -> bool:
        """Tell whether a few codes go with the values at a site.

        A substance's codes do, and a replicate's do not.
        """
        cells = self.records.cells[column]
        if len(cells.texts) > FEW_CODES:
            return False
        means = np.bincount(alike, values) / np.bincount(alike).clip(1)
        signs = np.sign(values - means[alike])
        codes = cells.codes[self.rows]
        surplus = np.abs(np.bincount(codes, signs))
        counts = np.bincount(codes, np.abs(signs))
        return bool((surplus > np.maximum(CLEAR_SHIFT * np.sqrt(counts), LEAST_LOPSIDEDNESS * counts)).any())

    def _finding(self, difference: Difference) -> str:
        name = self.placed.name(difference.columns[0])
        texts = self._texts(difference.columns[0])
        examples = [*texts[:EXAMPLES_NAMED], "..."] if len(texts) > EXAMPLES_NAMED else texts
        rule = self.source.repeats
        subject = (
            "one new reading of any of them" if rule == "keep" else f"each site's {statistic_name(rule)}"
        )
        return (
            f"{self.records.file}: at {difference.sites:,} of {self.site_count:,} sites, rows of different "
            f"{_PLURALS[difference.role]} are {'pooled' if rule == 'keep' else 'merged'}: the column "
            f"{name!r} holds {listing(examples)}. The map is then of "
            f"{subject} (see data.repeats)."
        )

    def _tell_of(self, difference: Difference) -> None:
        """Warn with the settings that end the difference, or note it if `data.repeats` has settled it."""
        finding = self._finding(difference)
        has_rule = "repeats" in self.source.model_fields_set
        is_quantity = difference.role in _QUANTITIES
        if has_rule and difference.role is Role.DATE:
            say(Code.UNLIKE_ROWS, finding, matters=False)
            return
        separation = Separation(self.placed, difference.columns)
        ways: list[tuple[str, dict[str, Any]]] = []
        # One day or one depth is no stand-in for the survey if most sites lack it.
        if found := separation.best_filter(MIN_POINTS if is_quantity else self.site_count / 2):
            ways.append((f"keep one, which leaves {found.sites:,} sites", {"where": found.where}))
        if grouping := separation.grouping():
            ways.append(("map each", grouping))
        if difference.role is Role.DATE or not (ways or is_quantity or has_rule):
            ways.append(("say what a site's values become, such as their mean or max", {"repeats": "mean"}))
        if ways:
            offers = "; or ".join(f"{aim}, with {_spelled(settings)}" for aim, settings in ways)
            reason = f"or else the {_PLURALS[difference.role]} at a site are merged"
            say(Code.UNLIKE_ROWS, f"{finding} You can {offers}.", fix=Fix(ways[0][1], reason))
        elif is_quantity:
            dead_end = "None of them can be mapped alone. If they do differ, add measurements."
            say(Code.UNLIKE_ROWS, f"{finding} {dead_end}")
        else:
            say(Code.UNLIKE_ROWS, finding, matters=False)

    def _choice_of_substance(self, cause: str, column: int) -> tuple[str, Fix]:
        if found := Separation(self.placed, [column]).best_filter():
            fix = Fix({"where": found.where}, f"choose among {listing(self._texts(column)[:CHOICES_NAMED])}")
            each = " Or map each with data.group_by." if not self.source.group_by else ""
            return f"{cause} Choose one, as in {_spelled(fix.settings)}.{each}", fix
        spellings = sorted({text.strip() for text in self.placed.cells(column).texts})
        where = extended(self.source.where, {self.placed.name(column): spellings[:MOST_TEXTS]})
        fix = Fix({"where": where}, "if these are one substance")
        text = (
            f"{cause} None of them can be mapped alone, which takes {MIN_POINTS} sites and values that vary. "
            f"If they are names of one substance, list them, as in {_spelled(fix.settings)}."
        )
        return text, fix

    def _check_scattered_substances(self) -> None:
        """In a long table the substance says what the value is, even if no site has two."""
        if self.has_chosen_substances or not is_result(self.placed.name(self.companions.value)):
            return
        for column in self._having(Role.SUBSTANCE):
            if len(texts := self._texts(column)) > 1:
                cause = (
                    f"{self.records.file}: the column {self.placed.name(column)!r} holds {listing(texts)}, "
                    "mapped as one substance."
                )
                text, fix = self._choice_of_substance(cause, column)
                say(Code.MIXED_SUBSTANCES, text, fix=fix)
                return

    def _check_blanks(self) -> None:
        for column in self._having(Role.SAMPLE_KIND, Role.MEDIUM, Role.CATEGORY, Role.IDENTIFIER):
            role = self.companions.roles[column]
            if blanks := [text for text in self.placed.cells(column).texts if _is_blank(text, role)]:
                self._tell_of_blanks(column, blanks)
                return

    def _tell_of_blanks(self, column: int, blanks: list[str]) -> None:
        name = self.placed.name(column)
        rows = self.rows[self.placed.cells(column).map(set(blanks).__contains__, bool)]
        text = (
            f"{self.records.file}, {self.records.name_rows(rows)}: the column {name!r} marks blanks, "
            "which say nothing about a site. They count as measurements unless you set {setting}."
        )
        # Each blank has a name of its own, so a pattern is advised. It might also match Blank Creek.
        are_names = self.companions.roles[column] is Role.IDENTIFIER
        patterns = (re.sub(r"(?i).*(blank).*", r"*\1*", one) if are_names else one.strip() for one in blanks)
        left_out = [*self.source.where_not.get(name, ()), *dict.fromkeys(patterns)]
        where_not = extended(self.source.where_not, {name: left_out})
        advise(Code.BLANKS, text, "blanks", is_sure=not are_names, where_not=where_not)

    def _most_telling(self, columns: list[int], alike: Integers) -> tuple[int, int]:
        """Give the column that differs at the most sites, words before codes, and at how many it does."""
        if self.site_count == len(self.rows):
            return 0, 0
        ranks = {column: (self._count(column, alike), self._holds_words(column)) for column in columns}
        best = max(ranks, key=ranks.__getitem__, default=None)
        return (0, 0) if best is None else (best, ranks[best][0])

    def _holds_words(self, column: int) -> bool:
        return not self.placed.cells(column).texts[0].replace("-", "").isdigit()

    def _count(self, column: int, alike: Integers) -> int:
        """Count the sites at which rows that are `alike` differ in the column."""
        cells = self.placed.folded(column)
        is_filled = cells.map(bool, bool) | (self.companions.roles[column] is not Role.SUBSTANCE)
        return self._sites_differing_in(np.where(is_filled, cells.codes, np.nan), alike)

    def _sites_differing_in(self, numbers: Floats, alike: Integers) -> int:
        """Count the sites at which rows that are `alike` differ in their `numbers`."""
        lowest = np.full(int(alike.max()) + 1, np.inf)
        np.fmin.at(lowest, alike, numbers)
        return self.placed.count_sites(numbers > lowest[alike])

    def _texts(self, column: int) -> list[str]:
        """Give one spelling of each of the column's texts, the most frequent first."""
        cells = self.placed.folded(column)
        _, first = np.unique(cells.codes, return_index=True)
        order = np.argsort(-cells.counts(), kind="stable")[:MOST_TEXTS]
        texts = [self.records.cells[column][row].strip() for row in self.rows[first[order]]]
        return [text for text in texts if fold(text) not in MISSING] or texts

    def _having(self, *roles: Role) -> list[int]:
        columns = (column for column, role in enumerate(self.companions.roles) if role in roles)
        return [
            column
            for column in columns
            if column != self.companions.value
            and not lists_findings(self.companions, column, self.records.cells[column])
        ]


def _spelled(settings: Mapping[str, object]) -> str:
    return " and ".join(f"data.{key}: {as_yaml(value)}" for key, value in settings.items())


def _is_blank(text: str, role: Role) -> bool:
    """Elsewhere, Blanco may be a county and FB anything."""
    if role is Role.IDENTIFIER:
        return "blank" in text.lower() and any(re.fullmatch(r"\d*blank\d*", word) for word in words(text))
    if role is Role.SAMPLE_KIND:
        return terms.BLANK.in_(text)
    return terms.SURE_BLANK.in_(text) or fold(text) == "blank"
