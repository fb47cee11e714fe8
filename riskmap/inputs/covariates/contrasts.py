"""How samples differ from their neighbours. Any two smooth maps agree by chance, but not in such detail."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from riskmap.arrays import Floats

NEIGHBOURS = 6
# More samples than this would add only time.
MOST_SAMPLES = 4000


class Contrasts:
    def __init__(self, planar: Floats, values: Floats) -> None:
        self.samples = np.random.default_rng(0).permutation(len(planar))[:MOST_SAMPLES]
        """The ones that are compared with their neighbours."""
        nearest = KDTree(planar).query(planar[self.samples], NEIGHBOURS + 1)[1]
        # Among samples at one place, a sample need not come first in its own list.
        itself_last = np.argsort(nearest == self.samples[:, None], axis=1, kind="stable")
        self.neighbours = np.take_along_axis(nearest, itself_last[:, :NEIGHBOURS], axis=1)
        self.scores = normal_scores(values)
        """Of the measurements."""

    def of(self, numbers: Floats, reliance: float = 1) -> Floats:
        """Each sample's number, less `reliance` times the mean of its neighbours' numbers."""
        contrasts: Floats = numbers[self.samples] - reliance * numbers[self.neighbours].mean(axis=1)
        return contrasts

    def agreement_with(self, numbers: Floats) -> float:
        """The correlation between the contrasts of the measurements and of the numbers, on any scale."""
        measured, other = self.of(self.scores), self.of(normal_scores(numbers))
        size = np.linalg.norm(measured) * np.linalg.norm(other)
        return float(measured @ other / size) if size > 1e-9 else 0.0


def normal_scores(numbers: Floats) -> Floats:
    """Equal numbers get the same score."""
    _, which, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    middle_ranks = np.cumsum(counts) - counts / 2
    scores: Floats = ndtri(middle_ranks / numbers.size)[which].reshape(numbers.shape)
    return scores
