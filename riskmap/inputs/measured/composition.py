"""What each substance adds to a combined value, and which of them drive the exceedances."""

from dataclasses import dataclass, replace

import numpy as np

from riskmap.arrays import Flags, Floats, Integers
from riskmap.formats.sources import CombineRule, RepeatRule
from riskmap.inputs.measured.repeats import Sites
from riskmap.messages import listed

# With more substances than this, the name of their combination only counts them.
MOST_IN_A_NAME = 3


@dataclass(frozen=True)
class Substance:
    """One of the substances that `data.combine` joins."""

    name: str
    unit: str | None
    standard: float | None
    """Its entry in `data.relative_to`, in `unit`."""


@dataclass(frozen=True)
class Composition:
    """The parts of n combined values, for k substances. Each part is already divided by its standard."""

    rule: CombineRule
    substances: tuple[Substance, ...]
    bounds: Floats
    """(2, n, k): the least and the greatest that each part can be."""
    is_measured: Flags
    """(n, k). A part that was not measured has no upper bound."""

    @property
    def is_relative(self) -> bool:
        """Whether the parts are ratios to standards, and so have no unit."""
        return self.substances[0].standard is not None

    @property
    def name(self) -> str:
        """What the combined value is called, such as "sum of PFOA and PFOS"."""
        names = listed([substance.name for substance in self.substances])
        if len(self.substances) > MOST_IN_A_NAME:
            names = f"{len(self.substances)} substances"
        if self.is_relative:
            statistic = "highest ratio" if self.rule == "max" else "sum of ratios"
            return f"{statistic} to the standard ({names})"
        return f"{'highest' if self.rule == 'max' else 'sum'} of {names}"

    def combine(self, parts: Floats) -> Floats:
        """Give the sum or the maximum over the last axis of `parts`, which runs over the substances.

        Both rise with every part, so the parts' bounds combine to the bounds of the result.
        """
        return np.asarray(parts.max(axis=-1) if self.rule == "max" else parts.sum(axis=-1))

    def merged(self, samples: Sites, rule: RepeatRule) -> "Composition":
        """Give the parts of each of the `samples`, each merged over the values in which it was measured."""
        bounds = self.bounds[:, samples.first_rows()]
        is_measured = np.zeros(bounds.shape[1:], dtype=bool)
        for substance in range(len(self.substances)):
            rows = np.flatnonzero(self.is_measured[:, substance])
            if not len(rows):
                continue
            having, among = samples.among(rows)
            is_measured[having, substance] = True
            for end in (0, 1):
                bounds[end, having, substance] = among.merge(self.bounds[end, rows, substance], rule)
        return replace(self, bounds=bounds, is_measured=is_measured)

    def found(self) -> Floats:
        """Give the (n, k) amounts that were surely there. A non-detect or a gap counts as none."""
        return np.where(self.is_measured, self.bounds[0], 0.0)

    def drivers(self) -> Integers:
        """Give the position in `substances` of the largest part of each value."""
        return np.where(self.is_measured, self.bounds[0], -np.inf).argmax(axis=1)
