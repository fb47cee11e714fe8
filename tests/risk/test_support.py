import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from riskmap.risk.support import GAP_SPACINGS, Support
from tests.surveys import square_grid


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_gap_is_where_every_sample_is_far_in_any_order_of_the_sites(shuffled):
    generator = np.random.default_rng(0)
    places = generator.random((900, 2))
    places = places[np.hypot(*(places - 0.5).T) > 0.35]
    sites = 0.1 + 0.8 * square_grid(101)
    sites = generator.permutation(sites) if shuffled else sites
    expected = cdist(sites, places).min(axis=1) > GAP_SPACINGS * np.sqrt(
        ConvexHull(places).volume / len(places)
    )
    assert 0.1 < expected.mean() < 0.9
    assert np.array_equal(Support(places).extrapolated(sites), expected)
    assert Support(places).extrapolated(sites[:0]).shape == (0,)
