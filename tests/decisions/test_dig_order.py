import numpy as np
import pytest
from scipy.ndimage import label

from riskmap.decisions.dig_order import ZoneBlocks, dig_steps


def square_zone(side):
    return ZoneBlocks(np.ones((side, side), bool), np.ones(side * side))


@pytest.mark.parametrize("seed", range(3))
def test_no_step_leaves_a_lone_block_dug_or_standing(seed):
    random = np.random.default_rng(seed)
    burdens = random.lognormal(0, 1, (400, 1)) * random.lognormal(0, 0.5, (400, 50))
    steps = dig_steps(square_zone(20), burdens.mean(axis=1), burdens, 0.95, 100).reshape(20, 20)
    assert len(np.unique(steps)) > 60
    for count in range(1, 101):
        pits, _ = label(steps < count)
        standing, _ = label(np.pad(steps >= count, 1, constant_values=True))
        assert 1 not in np.bincount(pits.ravel())[1:]
        assert 1 not in np.bincount(standing.ravel())[1:]


def test_a_sliver_on_the_border_is_not_dug_alone():
    areas = np.ones((6, 6))
    areas[:, 0] = 0.01
    concentrations = np.ones((6, 6))
    concentrations[:, 0] = 5
    concentrations[2:4, 4] = 3
    burdens = (areas * concentrations).reshape(-1, 1) * np.ones(10)
    steps = dig_steps(ZoneBlocks(areas > 0, areas.ravel()), burdens[:, 0], burdens, 0.95, 50).reshape(6, 6)
    assert np.argwhere(steps == 0).tolist() == [[2, 4], [3, 4]]


def test_uncertain_ground_goes_before_ground_that_is_known_to_be_a_little_worse():
    """That takes less digging for the same confidence than the order of the expected values."""
    is_unsampled = np.arange(200) < 100
    expected = np.where(is_unsampled, 10.0, 11.0)

    def replicates(seed):
        random = np.random.default_rng(seed)
        return expected[:, None] + is_unsampled[:, None] * random.normal(0, 4, 2000)

    def blocks_needed(order):
        left = np.cumsum(replicates(1)[order[::-1]], axis=0)[::-1]
        return np.argmax(np.quantile(left, 0.95, axis=1) < 1800)

    zone = ZoneBlocks(np.ones((20, 10), bool), np.ones(200))
    steps = dig_steps(zone, expected, replicates(0), 0.95, 400)
    assert blocks_needed(np.argsort(steps)) == pytest.approx((2100 + 658 - 1800) / 16.58, abs=3)
    assert blocks_needed(np.argsort(-expected)) > 80
