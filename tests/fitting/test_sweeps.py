"""Whatever share of a survey is tied, censored or extreme, the mapped share follows it without jumps."""

from functools import cache

import numpy as np
import pytest

from tests.surveys import lognormal_survey, model_of

SEEDS = range(3)
COUNTS = (2, 3, 4, 5, 6, 8, 11, 15, 20, 30, 60)


@cache
def world(size, seed):
    """The samples' places and then the sites, with a normal field and pure noise at all of them."""
    places, values, sites, truth = lognormal_survey(size, seed, nugget=0.2)
    both = np.vstack([places, sites])
    return both, np.log(np.append(values, truth)), np.random.default_rng(seed).normal(size=len(both))


def excess(scores, size, count):
    """Above zero at `count` of the first `size` places, which are the samples."""
    return scores - np.sort(scores[:size])[-count - 1 : len(scores[:size]) - count + 1].mean()


def survey(kind, size, count, seed):
    """Each place's bounds, and a threshold that `count` samples pass."""
    places, field, noise = world(size, seed)
    over = excess(field, size, count)
    background = np.exp(2 + 0.4 * field)
    if kind == "non-detects":
        return np.where(over > 0, np.exp(over), 0), np.exp(over.clip(0)), 1.0
    from_centre = np.hypot(*(places - 0.4).T)
    values, threshold = {
        "presence": (1.0 * (over > 0), 1.0),
        "drizzle": (np.ceil(10 * over.clip(0) ** 1.5) / 10, 0.1),
        "test kit": (np.array([0.0, 10, 25, 50, 100])[np.ceil(2 * over).clip(0, 4).astype(int)], 10.0),
        "hot spot": (background * np.where(excess(-from_centre, size, count) > 0, 40, 1), 50.0),
        "scattered": (background * np.where(excess(noise, size, count) > 0, 40, 1), 50.0),
    }[kind]
    return values, values, threshold


def shares(kind, size, count, is_mirrored=False):
    """The mapped share past the threshold and the true one, as means over the seeds."""
    found = []
    for seed in SEEDS:
        places = world(size, seed)[0]
        (low, high, threshold) = survey(kind, size, count, seed)
        true = np.mean(low[size:] >= threshold)
        if is_mirrored:
            # Non-detects become values over the range.
            low, high = 1000 - high, np.where(low < high, np.inf, 1000 - low)
            threshold = 1000 - threshold + 1e-6
        model = model_of(places[:size], low[:size], high[:size])
        mapped = model.exceedance(places[size:], [threshold]).mean()
        found.append([1 - mapped if is_mirrored else mapped, true])
    return np.mean(found, axis=0)


@pytest.mark.parametrize("is_mirrored", [False, True], ids=["plain", "mirrored"])
@pytest.mark.parametrize("kind", ["presence", "drizzle", "test kit", "non-detects", "hot spot", "scattered"])
def test_the_mapped_share_follows_the_rare_class(kind, is_mirrored):
    size = 150
    counts = np.array(COUNTS)
    mapped, true = size * np.transpose([shares(kind, size, count, is_mirrored) for count in counts])
    # In samples. The survey's own count is uncertain by its root, and a lone wild value is discounted.
    assert (np.abs(mapped - true) < 2 + 1.2 * np.sqrt(counts)).all()
    assert (np.abs(np.diff(mapped - counts)) < 1 + 0.5 * np.sqrt(counts[1:])).all()


@pytest.mark.parametrize("kind", ["presence", "drizzle", "non-detects"])
def test_the_mapped_share_follows_a_tie_as_it_shrinks_away(kind):
    size = 150
    tied = np.array(COUNTS)
    mapped, true = size * (1 - np.transpose([shares(kind, size, size - count) for count in tied]))
    assert (np.abs(mapped - true) < 2 + 1.2 * np.sqrt(tied)).all()
    assert (np.abs(np.diff(mapped - tied)) < 1 + 0.5 * np.sqrt(tied[1:])).all()


@pytest.mark.parametrize("kind", ["presence", "non-detects", "hot spot", "scattered"])
def test_the_mapped_share_does_not_depend_on_the_number_of_samples(kind):
    for size in (25, 38, 50, 75, 100, 200, 400):
        count = round(0.08 * size)
        mapped, true = size * shares(kind, size, count)
        assert abs(mapped - true) < 2 + 1.5 * np.sqrt(count)
