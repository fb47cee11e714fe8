"""How samples differ from their neighbours. Any two smooth maps agree by chance, but not in such detail."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from riskmap.arrays import Floats

NEIGHBOURS = 6
# More samples than this would add only time.
MOST_SAMPLES = 4000


class Contrasts:
    """A survey's samples, each with its nearest neighbours.

    It is made from the samples' (n, 2) planar coordinates and their (n,) measured values.
    """

    def __init__(self, planar: Floats, values: Floats) -> None:
        self.samples = np.random.default_rng(0).permutation(len(planar))[:MOST_SAMPLES]
        """These are the indices of the samples that are compared with their neighbours."""
        _, nearest = KDTree(planar).query(planar[self.samples], k=NEIGHBOURS + 1)
        # Among samples at one place, a sample need not come first in its own list.
        itself_last = np.argsort(nearest == self.samples[:, None], axis=1, kind="stable")
        self.neighbours = np.take_along_axis(nearest, itself_last[:, :NEIGHBOURS], axis=1)
        self.scores = normal_scores(values)
        """These are the normal scores of all n measurements."""

    def of(self, numbers: Floats, reliance: float = 1) -> Floats:
        """Return each compared sample's number, less `reliance` times the mean of its neighbours' numbers."""
        contrasts: Floats = numbers[self.samples] - reliance * numbers[self.neighbours].mean(axis=1)
        return contrasts

    def agreement_with(self, numbers: Floats) -> float:
        """Return the correlation between the contrasts of the measurements and those of the (n,) numbers.

        Both are taken as normal scores, so their scales do not matter.
        """
        measured = self.of(self.scores)
        other = self.of(normal_scores(numbers))
        size = np.linalg.norm(measured) * np.linalg.norm(other)
        return float(measured @ other / size) if size > 1e-9 else 0.0


def normal_scores(numbers: Floats) -> Floats:
    """Return the standard normal quantile of each number's rank. Equal numbers get the same score."""
    _, which, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    middle_ranks = np.cumsum(counts) - counts / 2
    scores: Floats = ndtri(middle_ranks / numbers.size)[which].reshape(numbers.shape)
    return scores
