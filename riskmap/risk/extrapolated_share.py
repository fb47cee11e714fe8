"""How much of a map, and of the risk on it, lies in extrapolated places."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskmap.arrays import Flags, Floats
from riskmap.risk.extrapolation import Cause, Causes, reason_codes

# Where less of the whole is at risk, a threshold has too little at stake for its share to mean much.
LEAST_AT_RISK = 0.001


class Share(NamedTuple):
    """How large a part of a map is."""

    of_whole: float
    of_risk: float
    """Its share of the amount expected to be at risk, at the threshold where that share is greatest."""
    threshold_index: int | None
    """The index of that threshold. It is None if no risk is known, or next to none is expected."""


@dataclass
class Amount:
    """An area, an exposure or a count of sites, and how much of it is at risk at each threshold."""

    size: float = 0.0
    at_risk: Floats = field(default_factory=lambda: np.zeros(1))

    def add(self, weights: Floats, risk: Floats | None) -> None:
        """Add places with these weights, and their probabilities if there are any."""
        self.size += float(weights.sum())
        if risk is not None:
            self.at_risk = self.at_risk + weights @ risk


@dataclass
class ExtrapolationTally:
    """Sums over the blocks of a map. A place counts towards each of its causes, and once to their union."""

    whole: Amount = field(default_factory=Amount)
    extrapolated: Amount = field(default_factory=Amount)
    by_cause: dict[Cause, Amount] = field(default_factory=dict)

    def add(self, weights: Floats, causes: Causes, risk: Floats | None) -> None:
        """Take the (m,) weights of some places, and their (m, thresholds) probabilities if there are any."""

        def add_to(amount: Amount, places: Flags) -> None:
            amount.add(weights[places], None if risk is None else risk[places])

        self.whole.add(weights, risk)
        add_to(self.extrapolated, reason_codes(causes, len(weights)) > 0)
        for cause, places in causes.items():
            add_to(self.by_cause.setdefault(cause, Amount()), places)

    @property
    def share(self) -> Share:
        """The share that is extrapolated, for any reason."""
        judged = np.flatnonzero(self.whole.at_risk >= LEAST_AT_RISK * self.whole.size)
        if not len(judged):
            return self._share(self.extrapolated, None)
        shares = self.extrapolated.at_risk[judged] / self.whole.at_risk[judged]
        return self._share(self.extrapolated, int(judged[shares.argmax()]))

    def ranked_causes(self) -> list[tuple[Cause, Share]]:
        """List the causes, the weightiest first. All are judged at the threshold of `share`."""
        index = self.share.threshold_index
        shares = [(cause, self._share(amount, index)) for cause, amount in self.by_cause.items()]
        return sorted(shares, key=lambda entry: (-max(entry[1].of_whole, entry[1].of_risk), entry[0]))

    def _share(self, part: Amount, index: int | None) -> Share:
        of_risk = 0.0 if index is None else float(part.at_risk[index] / self.whole.at_risk[index])
        return Share(part.size / self.whole.size, of_risk, index)
