"""Rows that are about to be treated as one quantity, and the columns that show that they are not."""

import re

import numpy as np

from riskmap.arrays import Floats, Integers
from riskmap.errors import InputError
from riskmap.formats.cells import Column
from riskmap.formats.columns import fold, listing, words
from riskmap.formats.numbers import MISSING
from riskmap.formats.records import Records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning import vocabulary as terms
from riskmap.inputs.meaning.advice import Advice
from riskmap.inputs.meaning.companions import Companions, is_result
from riskmap.inputs.meaning.roles import FEW_CODES, Role
from riskmap.inputs.measured.repeats import statistic_name

_PLURALS = {
    Role.SUBSTANCE: "substances",
    Role.MEDIUM: "media or fractions",
    Role.STATISTIC: "statistics",
    Role.DEPTH: "depths",
    Role.DATE: "dates or times",
}
# How far from chance, in standard deviations, a code's rows must lie above or below their sites' means.
CLEAR_SHIFT = 4


class Likeness:
    """Compares `rows`, whose sites are `sites`."""

    def __init__(
        self, records: Records, source: DataSource, companions: Companions, rows: Integers, sites: Integers
    ) -> None:
        self.records, self.source, self.companions = records, source, companions
        self.rows, self.sites = rows, sites
        self.site_count = int(sites.max()) + 1
        chosen = {records.index(name, "data.where") for name in source.where}
        self.has_chosen_substances = any(companions.roles[column] is Role.SUBSTANCE for column in chosen)

    def require_one_substance(self) -> None:
        """Several that `data.where` selects may be synonyms, so they get only a warning, later."""
        column, count = self._most_telling(self._having(Role.SUBSTANCE))
        if count and not self.has_chosen_substances:
            name, texts = self._name(column), self._texts(column)
            text = (
                f"{self.records.file}: rows at one site are of different substances: the column {name!r} "
                f"holds {listing(texts)}. Map each with data.group_by, or choose one, as in {{setting}}."
            )
            raise InputError(Advice.of(text, f"choose among {listing(texts[:8])}", where={name: texts[0]}))

    def findings(self, values: Floats) -> tuple[list[str], list[str]]:
        """Notes and warnings. Whoever sets `data.repeats` means to merge dates."""
        notes: list[str] = []
        warnings, varying = self._blank_warnings(), self._sites_differing_in(values)
        telling = {role: self._most_telling(self._having(role)) for role in _PLURALS} if varying else {}
        for role, (column, count) in telling.items():
            if count:
                is_meant = role is Role.DATE and "repeats" in self.source.model_fields_set
                (notes if is_meant else warnings).append(self._merging(column, count, _PLURALS[role]))
        if varying and not notes and not warnings:
            numeric = self._having(Role.IDENTIFIER, Role.MEASUREMENT, Role.CIRCUMSTANCE)
            codes = [column for column in numeric if self._shifts(column, values)]
            column, count = self._most_telling(
                self._having(Role.SAMPLE_KIND, Role.CATEGORY, Role.TEXT) + codes
            )
            if count > varying / 2:
                warnings.append(self._merging(column, count, "kinds"))
        if not any(count for _, count in telling.values()):
            warnings += self._scattered_substance_warnings()
        return notes, warnings

    def _shifts(self, column: int, values: Floats) -> bool:
        """Whether a few codes go with the values at a site, as a substance's do and a replicate's do not."""
        cells = self.records.cells[column]
        if len(cells.texts) > FEW_CODES:
            return False
        means = np.bincount(self.sites, values) / np.bincount(self.sites).clip(1)
        signs, codes = np.sign(values - means[self.sites]), cells.codes[self.rows]
        sums, counts = np.bincount(codes, signs), np.bincount(codes, np.abs(signs))
        return bool((np.abs(sums) > np.maximum(CLEAR_SHIFT * np.sqrt(counts), 0.8 * counts)).any())

    def _merging(self, column: int, count: int, plural: str) -> Advice:
        name, texts = self._name(column), self._texts(column)
        rule = self.source.repeats
        subject = (
            "one new reading of any of them" if rule == "keep" else f"each site's {statistic_name(rule)}"
        )
        text = (
            f"{self.records.file}: at {count:,} of {self.site_count:,} sites, rows of different {plural} are "
            f"{'pooled' if rule == 'keep' else 'merged'}: the column {name!r} holds "
            f"{listing(texts[:4] + ['...'] * (len(texts) > 4))}. The map is then of {subject}. Set "
            "data.repeats to say what a site's values become, map each with data.group_by, or choose one, "
            "as in {setting}."
        )
        return Advice.of(text, f"or else the {plural} at a site are merged", where={name: texts[0]})

    def _scattered_substance_warnings(self) -> list[str]:
        """In a long table the substance says what the value is, even if no site has two."""
        if self.has_chosen_substances or not is_result(self._name(self.companions.value)):
            return []
        for column in self._having(Role.SUBSTANCE):
            if len(texts := self._texts(column)) > 1:
                text = (
                    f"{self.records.file}: the column {self._name(column)!r} holds {listing(texts)}, "
                    "mapped as one substance. If they are not, choose one, as in {setting}."
                )
                return [Advice.of(text, "if these differ", where={self._name(column): texts[0]})]
        return []

    def _blank_warnings(self) -> list[str]:
        for column in self._having(Role.SAMPLE_KIND, Role.MEDIUM, Role.CATEGORY, Role.IDENTIFIER):
            role = self.companions.roles[column]
            cells = self.records.cells[column].take(self.rows)
            blanks = [text for text in cells.texts if _is_blank(text, role)]
            if blanks:
                rows, name = self.rows[cells.map(set(blanks).__contains__, bool)], self._name(column)
                text = (
                    f"{self.records.file}, {self.records.name_rows(rows)}: the column {name!r} marks blanks, "
                    "which say nothing about a site, but are used as measurements. Set {setting}."
                )
                is_name = role is Role.IDENTIFIER  # which may also be that of Blank Creek
                listed = {
                    re.sub(r"(?i).*(blank).*", r"*\1*", text) if is_name else text.strip(): 0
                    for text in blanks
                }
                return [Advice.of(text, "blanks", is_sure=not is_name, where_not={name: list(listed)})]
        return []

    def _most_telling(self, columns: list[int]) -> tuple[int, int]:
        """The column that differs within the most sites, words before codes, and at how many."""
        if self.site_count == len(self.rows):
            return 0, 0
        ranks = {}
        for column in columns:
            cells = self._folded(column)
            is_filled = cells.map(bool, bool) | (self.companions.roles[column] is not Role.SUBSTANCE)
            count = self._sites_differing_in(np.where(is_filled, cells.codes, np.nan))
            ranks[column] = count, not cells.texts[0].replace("-", "").isdigit()
        best = max(ranks, key=ranks.__getitem__, default=None)
        return (0, 0) if best is None else (best, ranks[best][0])

    def _sites_differing_in(self, numbers: Floats) -> int:
        lowest = np.full(self.site_count, np.inf)
        np.fmin.at(lowest, self.sites, numbers)
        return len(np.unique(self.sites[numbers > lowest[self.sites]]))

    def _folded(self, column: int) -> Column:
        """Case does not tell words apart, but it does symbols: CO is not Co."""
        cells = self.records.cells[column].take(self.rows)
        return cells.rewrite(
            lambda text: "" if fold(text) in MISSING else fold(text) if len(text) > 2 else text
        )

    def _texts(self, column: int) -> list[str]:
        """One spelling of each, the most frequent first."""
        cells = self._folded(column)
        _, first = np.unique(cells.codes, return_index=True)
        order = np.argsort(-cells.counts(), kind="stable")[:40]
        texts = [self.records.cells[column][row].strip() for row in self.rows[first[order]]]
        return [text for text in texts if fold(text) not in MISSING] or texts

    def _having(self, *roles: Role) -> list[int]:
        columns = (column for column, role in enumerate(self.companions.roles) if role in roles)
        return [column for column in columns if column != self.companions.value]

    def _name(self, column: int) -> str:
        return self.records.columns[column].strip()


def _is_blank(text: str, role: Role) -> bool:
    """Elsewhere, Blanco may be a county and FB anything."""
    if role is Role.IDENTIFIER:
        return "blank" in text.lower() and any(re.fullmatch(r"\d*blank\d*", word) for word in words(text))
    if role is Role.SAMPLE_KIND:
        return terms.BLANK.in_(text)
    return terms.SURE_BLANK.in_(text) or fold(text) == "blank"
