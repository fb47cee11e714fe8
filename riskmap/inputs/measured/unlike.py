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
from riskmap.inputs.measured.separation import Placed, Separation, subdivided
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
SUBSTANCES_NAMED = 3


@dataclass(frozen=True)
class Difference:
    """One way in which the rows at some sites differ."""

    role: Role
    columns: list[int]
    """The most telling one first. Others tell of the same, as a time does beside a date."""
    sites: int


class RepeatCheck:
    """Compares the rows at each site."""

    def __init__(self, placed: Placed) -> None:
        self.placed, self.records, self.source = placed, placed.records, placed.source
        self.companions, self.rows, self.sites = placed.measured.companions, placed.rows, placed.sites
        self.site_count = int(self.sites.max()) + 1
        chosen = {self.records.index(name, "data.where") for name in self.source.where}
        self.has_chosen_substances = not chosen.isdisjoint(self._having(Role.SUBSTANCE))

    def require_one_substance(self) -> None:
        """Several that `data.where` selects may be synonyms, so they get only a warning, later."""
        column, count = self._most_telling(self._having(Role.SUBSTANCE), self.sites)
        if count and not self.has_chosen_substances:
            cause = (
                f"{self.records.file}: rows at one site are of different substances: the column "
                f"{self.placed.name(column)!r} holds {listing(self._texts(column))}."
            )
            text, fix = self._choice_of_substance(cause, column)
            raise InputError(text, fix=fix)

    def check(self, values: Floats) -> None:
        """Tell of blanks, and of each way in which merged rows differ."""
        self._check_blanks()
        differences = self._differences(values)
        for difference in differences:
            self._tell_of(difference)
        if not any(difference.role is Role.SUBSTANCE for difference in differences):
            self._check_scattered_substances()

    def substance(self) -> str | None:
        """What a long table's rows say was measured, if they agree or were chosen together."""
        if not (self.has_chosen_substances or is_result(self.placed.name(self.companions.value))):
            return None
        names = [self._texts(column) for column in self._having(Role.SUBSTANCE)]
        names = [texts for texts in names if any(texts) and (self.has_chosen_substances or len(texts) == 1)]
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
        """Whether a few codes go with the values at a site, as a substance's do and a replicate's do not."""
        cells = self.records.cells[column]
        if len(cells.texts) > FEW_CODES:
            return False
        means = np.bincount(alike, values) / np.bincount(alike).clip(1)
        signs, codes = np.sign(values - means[alike]), cells.codes[self.rows]
        sums, counts = np.bincount(codes, signs), np.bincount(codes, np.abs(signs))
        return bool((np.abs(sums) > np.maximum(CLEAR_SHIFT * np.sqrt(counts), 0.8 * counts)).any())

    def _merging(self, difference: Difference) -> str:
        name, texts = self.placed.name(difference.columns[0]), self._texts(difference.columns[0])
        rule = self.source.repeats
        subject = (
            "one new reading of any of them" if rule == "keep" else f"each site's {statistic_name(rule)}"
        )
        return (
            f"{self.records.file}: at {difference.sites:,} of {self.site_count:,} sites, rows of different "
            f"{_PLURALS[difference.role]} are {'pooled' if rule == 'keep' else 'merged'}: the column "
            f"{name!r} holds {listing(texts[:4] + ['...'] * (len(texts) > 4))}. The map is then of "
            f"{subject} (see data.repeats)."
        )

    def _tell_of(self, difference: Difference) -> None:
        """A warning with the settings that end it, or a note if `data.repeats` has settled the matter."""
        finding = self._merging(difference)
        has_rule, is_quantity = "repeats" in self.source.model_fields_set, difference.role in _QUANTITIES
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
        separation, texts = Separation(self.placed, [column]), self._texts(column)
        if found := separation.best_filter():
            fix = Fix({"where": found.where}, f"choose among {listing(texts[:8])}")
            each = " Or map each with data.group_by." if not self.source.group_by else ""
            return f"{cause} Choose one, as in {_spelled(fix.settings)}.{each}", fix
        spellings = sorted({text.strip() for text in self.placed.cells(column).texts})
        where = extended(self.source.where, {self.placed.name(column): spellings[:40]})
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
            cells = self.placed.cells(column)
            blanks = [text for text in cells.texts if _is_blank(text, role)]
            if blanks:
                rows, name = self.rows[cells.map(set(blanks).__contains__, bool)], self.placed.name(column)
                text = (
                    f"{self.records.file}, {self.records.name_rows(rows)}: the column {name!r} marks blanks, "
                    "which say nothing about a site, but are used as measurements. Set {setting}."
                )
                is_name = role is Role.IDENTIFIER  # which may also be that of Blank Creek
                listed = {
                    re.sub(r"(?i).*(blank).*", r"*\1*", text) if is_name else text.strip(): 0
                    for text in blanks
                }
                where_not = extended(
                    self.source.where_not, {name: [*self.source.where_not.get(name, ()), *listed]}
                )
                advise(Code.BLANKS, text, "blanks", is_sure=not is_name, where_not=where_not)
                return

    def _most_telling(self, columns: list[int], alike: Integers) -> tuple[int, int]:
        """The column that differs at the most sites, words before codes, and at how many."""
        if self.site_count == len(self.rows):
            return 0, 0
        ranks = {
            column: (
                self._count(column, alike),
                not self.placed.cells(column).texts[0].replace("-", "").isdigit(),
            )
            for column in columns
        }
        best = max(ranks, key=ranks.__getitem__, default=None)
        return (0, 0) if best is None else (best, ranks[best][0])

    def _count(self, column: int, alike: Integers) -> int:
        cells = self.placed.folded(column)
        is_filled = cells.map(bool, bool) | (self.companions.roles[column] is not Role.SUBSTANCE)
        return self._sites_differing_in(np.where(is_filled, cells.codes, np.nan), alike)

    def _sites_differing_in(self, numbers: Floats, alike: Integers) -> int:
        """Only rows with the same number in `alike` are compared, and those are always at one site."""
        lowest = np.full(int(alike.max()) + 1, np.inf)
        np.fmin.at(lowest, alike, numbers)
        return self.placed.count_sites(numbers > lowest[alike])

    def _texts(self, column: int) -> list[str]:
        """One spelling of each, the most frequent first."""
        cells = self.placed.folded(column)
        _, first = np.unique(cells.codes, return_index=True)
        order = np.argsort(-cells.counts(), kind="stable")[:40]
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
