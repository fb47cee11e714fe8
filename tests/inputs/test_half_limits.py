import numpy as np
import pytest
import yaml

from riskmap.inputs.meaning.half_limits import find_half_limits

KIT = np.array([0, 10, 25, 50, 100, 250, 500])
# Each takes the true values, and which rows went to the first of two laboratories.
COLUMNS = {
    "one limit": (lambda true, first: np.where(true < 3, 1.5, true.round(2)), [1.5]),
    "whole numbers": (lambda true, first: np.where(true < 10 / 3, 5, (3 * true).round()), [5]),
    "one laboratory": (lambda true, first: np.where(first & (true < 5), 2.5, true.round(1)), [2.5]),
    "two limits": (lambda true, first: np.select([first & (true < 5), true < 2], [2.5, 1], true), [1, 2.5]),
    "counts": (lambda true, first: np.ceil(true**2 / 10), []),
    "test kit": (lambda true, first: KIT[np.searchsorted(KIT, 5 * true).clip(0, 6)], []),
    "presence": (lambda true, first: 1.0 * first, []),
    "rounded": (lambda true, first: (true / 10).round(1), []),
    "estimated": (lambda true, first: np.where(first, 5 * np.ceil(true * 0.6), np.ceil(3 * true)), []),
    "dry days": (lambda true, first: np.where(first, 0, np.where(true < 3, 1.5, true)), []),
    "top of the range": (lambda true, first: true.clip(0, 10), []),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", COLUMNS)
def test_only_half_limits_are_found(kind, seed):
    random, (column, halves) = np.random.default_rng(seed), COLUMNS[kind]
    assert find_half_limits(column(random.lognormal(1.5, 1, 400), random.random(400) < 0.5)) == halves


def test_the_advice_reads_the_rows_as_non_detects_and_keeps_other_codes(rows, table, read):
    for row in rows[1:31]:
        row[3] = "2.50"
    rows[40][3] = "T"
    (warning,) = read(table(rows), codes={"T": 20}).warnings
    assert "30 of 90 values are exactly 2.5" in warning
    mended = read(table(rows), codes=yaml.safe_load(warning.split("data.codes: ")[1].rstrip(".")))
    assert not mended.warnings
    assert mended.bounds[1, mended.is_censored].tolist() == [5] * 30


@pytest.mark.parametrize(
    ("cell", "settings"), [("<5", {"non_detects": "half"}), ("T", {"codes": {"T": 2.5}})]
)
def test_a_number_that_the_user_chose_draws_no_warning(rows, table, read, cell, settings):
    for row in rows[1:31]:
        row[3] = cell
    assert not read(table(rows), **settings).warnings
