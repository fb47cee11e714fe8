"""What became of each row of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from riskmap.codes import Code
from riskmap.messages import say

# Rows that are lost without the user's say may change a map from this share of those that are left.
MANY_LOST = 0.05
NO_STATION = "station not in data.stations"
NO_COORDINATES = "no coordinates"
NO_SUBSTANCE = "no substance named"
# Rows that are dropped for these reasons are measurements that the user meant to map.
_LOSSES = (NO_STATION, NO_COORDINATES, NO_SUBSTANCE)


@dataclass(frozen=True)
class RowCounts:
    """The numbers of rows by reason, without zeros. They add up: read = used + dropped + merged."""

    read: int
    used: int
    dropped: dict[str, int]
    merged: dict[str, int]
    substituted: dict[str, int]
    censored: dict[str, int] = field(default_factory=dict)

    def sentences(self) -> list[str]:
        """Give a sentence for each reason, such as "3 rows dropped: no value"."""
        actions = {"dropped": self.dropped, "merged": self.merged, "substituted": self.substituted}
        return [
            _sentence(count, action, reason)
            for action, reasons in actions.items()
            for reason, count in reasons.items()
        ]

    def tell(self, title: str, *, has_lost_the_highest: bool) -> None:
        """Say the counts, each after the `title`, and warn if the rows that were lost may change the map."""
        losses = {reason: count for reason, count in self.dropped.items() if reason in _LOSSES}
        others = {reason: count for reason, count in self.dropped.items() if reason not in _LOSSES}
        for sentence in replace(self, dropped=others).sentences():
            say(Code.ROWS, title + sentence)
        if losses:
            sentences = [_sentence(count, "dropped", reason) for reason, count in losses.items()]
            if has_lost_the_highest:
                sentences.append("The highest value of all is among them.")
            are_many = sum(losses.values()) >= MANY_LOST * (self.used + sum(self.merged.values()))
            matters = are_many or has_lost_the_highest
            if matters:
                sentences.append("The map is made without them, unless you fill in what they lack.")
            say(Code.ROWS_DROPPED, title + " ".join(sentences), matters=matters)


def without_zeros(counts: Mapping[str, int]) -> dict[str, int]:
    """Give the counts of those reasons that apply to some row."""
    return {reason: count for reason, count in counts.items() if count}


def _sentence(count: int, action: str, reason: str) -> str:
    return f"{count:,} {'row' if count == 1 else 'rows'} {action}: {reason}."
