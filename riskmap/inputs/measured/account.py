"""What became of each row of a file."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from riskmap.codes import Code
from riskmap.messages import say

# Rows that are lost without the user's say may change a map from this share of those that are left.
MANY_LOST = 0.05


@dataclass(frozen=True)
class RowCounts:
    """Rows by reason, without zeros: read = used + dropped + merged. `dataclasses.asdict` gives JSON."""

    read: int
    used: int
    dropped: dict[str, int]
    merged: dict[str, int]
    substituted: dict[str, int]
    censored: dict[str, int] = field(default_factory=dict)

    def sentences(self) -> list[str]:
        """One for each reason, such as "3 rows dropped: no value"."""
        actions = {"dropped": self.dropped, "merged": self.merged, "substituted": self.substituted}
        return [
            _sentence(count, action, reason)
            for action, reasons in actions.items()
            for reason, count in reasons.items()
        ]

    def tell(self, lost: Collection[str], has_lost_the_highest: bool, title: str = "") -> None:
        """`lost` are the reasons for which measurements were dropped that the user meant to map."""
        losses = {reason: count for reason, count in self.dropped.items() if reason in lost}
        others = {reason: count for reason, count in self.dropped.items() if reason not in lost}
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


def _sentence(count: int, action: str, reason: str) -> str:
    return f"{count:,} {'row' if count == 1 else 'rows'} {action}: {reason}."
