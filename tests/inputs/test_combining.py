"""`data.combine`: reading several substances as one value."""

import numpy as np
import pytest

from riskmap.config.loading import load_config
from riskmap.errors import InputError
from riskmap.report.drivers import driver_tables

COUNT = 40
RANDOM = np.random.default_rng(5)
X, Y = RANDOM.uniform(0, 1000, (2, COUNT)).round(1)
ARSENIC = RANDOM.lognormal(2, 0.6, COUNT).round(2)
FLUORIDE = RANDOM.lognormal(7, 0.5, COUNT).round(-1)
STANDARDS = {"arsenic": 10, "fluoride": 1500}
RATIOS = np.maximum(ARSENIC / 10, FLUORIDE / 1500)
BY_SITE = np.lexsort((Y, X))
LONG = {"value": "result", "group_by": "analyte"}


@pytest.fixture
def combined(read, table):
    def combined(rows, **settings):
        usual = {"crs": "local", "value": ["arsenic", "fluoride"], "combine": "max"}
        return read(table(rows), **usual | settings)

    return combined


def wide(arsenic=ARSENIC, fluoride=FLUORIDE, header="arsenic,fluoride", **more):
    columns = zip(X, Y, arsenic, fluoride, *more.values(), strict=True)
    return [",".join(["x,y", header, *more]), *columns]


def long(scale=1, ends=("", "")):
    """Without a header. `ends` are appended to the rows of each substance."""
    return [
        f"{x},{y},{name},{value * scale:g}{end.format(n=n)}"
        for name, values, end in zip(STANDARDS, (ARSENIC, FLUORIDE), ends, strict=True)
        for n, (x, y, value) in enumerate(zip(X, Y, values, strict=True))
    ]


def with_first(values, *first):
    return [*first, *values[len(first) :]]


def bounds_of(survey, row):
    return survey.bounds[:, np.flatnonzero(row == BY_SITE)[0]].tolist()


def assert_values(survey, expected):
    np.testing.assert_allclose(survey.bounds, [expected[BY_SITE]] * 2, rtol=1e-11)
    counts = survey.counts
    assert counts.read == counts.used + sum(counts.dropped.values()) + sum(counts.merged.values())


@pytest.mark.parametrize(
    ("settings", "expected", "name"),
    [
        ({"relative_to": STANDARDS}, RATIOS, "highest ratio to the standard (arsenic and fluoride)"),
        ({"combine": "sum"}, ARSENIC + FLUORIDE, "sum of arsenic and fluoride"),
        (
            {"combine": "sum", "relative_to": STANDARDS},
            ARSENIC / 10 + FLUORIDE / 1500,
            "sum of ratios to the standard (arsenic and fluoride)",
        ),
    ],
)
def test_wide_and_long_tables_give_the_column_worked_out_beforehand(combined, settings, expected, name):
    shuffled = np.random.default_rng(0).permutation(long())
    for survey in (
        combined(wide(), **settings),
        combined(["x,y,analyte,result", *shuffled], **LONG, **settings),
    ):
        assert_values(survey, expected)
        assert (survey.substance, survey.warnings) == (name, ())


@pytest.mark.parametrize(
    ("rule", "cells", "bounds", "shown"),
    [
        ("sum", ("<1", "<4"), [0, 5], 2),
        ("sum", ("3", "<4"), [3, 7], 3),
        ("sum", ("3", ""), [3, np.inf], 3),
        ("sum", ("<1", ""), [0, np.inf], 0.5),
        ("sum", ("3", ">90"), [93, np.inf], 93),
        ("sum", ("3", "8 R"), [3, np.inf], 3),
        ("sum", ("0.1", "0.7"), [0.8, 0.8], 0.8),
        ("max", ("<1", "<4"), [0, 4], 2),
        ("max", ("3", "<4"), [3, 4], 3),
        ("max", ("6", "<4"), [6, 6], 6),
        ("max", ("6", "NA"), [6, np.inf], 6),
    ],
)
def test_bounds_are_combined(combined, rule, cells, bounds, shown):
    survey = combined(wide(with_first(ARSENIC, cells[0]), with_first(FLUORIDE, cells[1])), combine=rule)
    assert bounds_of(survey, 0) == bounds
    assert survey.values[BY_SITE == 0] == shown


@pytest.mark.parametrize(("rule", "total"), [("zero", 3), ("half", 5), ("limit", 7)])
def test_a_substitute_is_taken_for_each_part(combined, rule, total):
    rows = wide(with_first(ARSENIC, 3, 3), with_first(FLUORIDE, "<4", ""))
    survey = combined(rows, combine="sum", non_detects=rule)
    assert (bounds_of(survey, 0), bounds_of(survey, 1)) == ([total, total], [3, np.inf])


def test_each_substance_has_its_own_flags_and_limits(combined):
    rows = wide(
        with_first(ARSENIC, "", 2),
        with_first(FLUORIDE, 30, "ND"),
        arsenic_flag=with_first([""] * COUNT, "<"),
        arsenic_loq=[0.5] * COUNT,
    )
    survey = combined(rows, combine="sum", detection_limit={"fluoride": 20})
    assert (bounds_of(survey, 0), bounds_of(survey, 1)) == ([30, 30.5], [2, 22])


def test_the_codes_of_one_substances_flags_hold_for_the_flags_of_each(combined):
    none = ["a"] * COUNT
    rows = wide(arsenic_mark=with_first(none, "k"), fluoride_mark=with_first(none, "a", "k"))
    survey = combined(rows, combine="sum", flags={"column": "arsenic_mark", "below": ["k"]})
    assert [bounds_of(survey, row)[0] for row in (0, 1)] == [FLUORIDE[0], ARSENIC[1]]


def test_fractions_are_not_merged_in_silence(combined):
    rows = [*long(ends=(",total", ",total")), *long(0.5, (",dissolved", ",dissolved"))]
    survey = combined(["x,y,analyte,result,fraction", *rows], **LONG, relative_to=STANDARDS)
    assert ["different media or fractions" in text for text in survey.warnings] == [True]


def test_a_long_table_takes_detection_limits_by_substance(combined):
    rows = long()
    rows[0], rows[COUNT] = f"{X[0]},{Y[0]},arsenic,ND", f"{X[0]},{Y[0]},fluoride,ND"
    limits = {"Arsenic": 1, "fluoride": 20}
    survey = combined(["x,y,analyte,result", *rows], **LONG, combine="sum", detection_limit=limits)
    assert bounds_of(survey, 0) == [0, 21]


def test_flags_that_one_substance_proves_hold_for_all(combined):
    """Together, the flagged rows lie on too many limits to look like non-detects."""
    rows = ["x,y,analyte,result,outcome"]
    for number in range(8):
        for n in range(COUNT):
            is_below = n < 6 or number == 7
            cells = f"{(number + 1) / 8},not detected" if is_below else f"{ARSENIC[n] + number},found"
            rows.append(f"{X[n]},{Y[n]},PCB {number},{cells}")
    assert bounds_of(combined(rows, **LONG, combine="sum"), 0) == [0, 4.5]


def test_units_are_converted_first(combined):
    rows = wide(fluoride=FLUORIDE / 1000, header="arsenic (ug/l),fluoride (mg/l)")
    columns = {"value": ["arsenic (ug/l)", "fluoride (mg/l)"]}
    total = combined(rows, **columns, combine="sum", unit="ug/l")
    assert_values(total, ARSENIC + FLUORIDE)
    assert total.unit == "ug/l"
    ratios = combined(rows, **columns, relative_to=STANDARDS, unit="ug/l")
    assert_values(ratios, RATIOS)
    assert (ratios.unit, ratios.warnings) == (None, ())
    with pytest.raises(InputError, match=r"several units.*data\.unit"):
        combined(rows, **columns, combine="sum")
    own_units = combined(rows, **columns, relative_to={"arsenic": 10, "fluoride (mg/l)": 1.5})
    assert_values(own_units, RATIOS)
    assert "arsenic 10 ug/l, fluoride 1.5 mg/l" in own_units.warnings[0]


@pytest.mark.parametrize("unit", ["umol/l", "mg/kg"])
@pytest.mark.parametrize("settings", [{"unit": "ug/l"}, {}])
def test_a_standard_in_another_kind_of_concentration_is_doubted(combined, unit, settings):
    rows = ["x,y,analyte,result,unit", *long(ends=(",ug/l", f",{unit}"))]
    (warning,) = combined(rows, **LONG, relative_to=STANDARDS, **settings).warnings
    assert f"fluoride 1500 {unit}" in warning


def test_rows_that_rounding_keeps_apart_are_named(combined):
    rows = long()
    for n in range(4):
        rows[n] = f"{X[n] + 0.4:.1f},{Y[n]},arsenic,{ARSENIC[n]}"
    (warning,) = combined(["x,y,analyte,result", *rows], **LONG, relative_to=STANDARDS).warnings
    assert "lines 2, 3, 4, 5, 42 and 3 more: these rows lie almost at the place of other" in warning
    assert not combined(["x,y,analyte,result", *long()[4:]], **LONG, relative_to=STANDARDS).warnings


def test_a_lone_column_of_units_holds_for_every_substance(combined):
    rows = wide(ARSENIC / 1000, FLUORIDE / 1000, unit=["mg/l"] * COUNT)
    assert_values(combined(rows, combine="sum", unit="ug/l"), ARSENIC + FLUORIDE)


def test_units_of_different_kinds_need_standards(combined):
    rows = ["x,y,analyte,result,unit", *long(ends=(",ug/l", ",cfu/100ml"))]
    with pytest.raises(InputError, match=r"cannot be added.*'fluoride' in cfu/100ml"):
        combined(rows, **LONG, combine="sum")
    assert_values(combined(rows, **LONG, relative_to=STANDARDS, unit="ug/l"), RATIOS)


def test_case_and_spaces_make_no_second_substance(combined):
    rows = long()
    rows[:3] = [row.replace("arsenic", " ARSENIC ") for row in rows[:3]]
    limits = {"Arsenic ": 10, "FLUORIDE": 1500}
    assert_values(combined(["x,y,analyte,result", *rows], **LONG, relative_to=limits), RATIOS)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("date", (",2023-05-01", ",2023-05-01"), (",2024-05-01", ",2024-05-01")),
        ("sampled", (",2023-05-01 10:05", ",2023-05-01 10:20"), (",2024-05-01 09:00", ",2024-05-01 09:10")),
        ("sampled", (",2023-05-01 10:00", ",2023-05-01 10:00"), (",2023-05-01 11:00", ",2023-05-01 11:00")),
        ("depth", (",0.5", ",0.50"), (",2", ",2.0")),
        ("sample_no", (",S{n}a", ",S{n}a"), (",S{n}b", ",S{n}b")),
        ("round", (",spring", ",spring"), (",autumn", ",autumn")),
        (
            "result_id,analysis_date,date",
            (",a{n},2023-05-03,2023-05-01", ",b{n},2023-05-09,2023-05-01"),
            (",c{n},2024-05-03,2024-05-01", ",d{n},2024-05-09,2024-05-01"),
        ),
    ],
)
def test_samples_are_combined_first_and_merged_afterwards(combined, header, first, second):
    """Arsenic is high in one sample and fluoride in the other, so the order matters."""
    arsenic_high = long(3, first)[:COUNT] + long(1, first)[COUNT:]
    fluoride_high = long(1, second)[:COUNT] + long(3, second)[COUNT:]
    rows = np.random.default_rng(0).permutation(arsenic_high + fluoride_high)
    survey = combined([f"x,y,analyte,result,{header}", *rows], **LONG, relative_to=STANDARDS)
    arsenic, fluoride = ARSENIC / 10, FLUORIDE / 1500
    assert_values(survey, (np.maximum(3 * arsenic, fluoride) + np.maximum(arsenic, 3 * fluoride)) / 2)
    assert not any("different substances" in text for text in survey.notes + survey.warnings)


def test_a_substance_from_another_day_is_another_sample(combined):
    rows = long(ends=(",2023-05-01", ",2023-05-01"))
    rows[0] = rows[0].replace("2023-05-01", "2019-01-01")
    survey = combined(["x,y,analyte,result,date", *rows], **LONG, relative_to=STANDARDS, repeats="keep")
    assert (len(survey.values), np.isinf(survey.bounds[1]).sum()) == (COUNT + 1, 2)


def test_substances_that_never_share_a_day_pair_only_if_the_user_says_so(combined):
    rows = ["x,y,analyte,result,date", *long(ends=(",2019-05-01", ",2023-05-01"))]
    with pytest.raises(InputError, match=r"no sample has all.*site and 'date'.*data\.pair_by"):
        combined(rows, **LONG, relative_to=STANDARDS)
    assert_values(combined(rows, **LONG, relative_to=STANDARDS, pair_by=[]), RATIOS)


def test_a_copied_row_counts_once_but_two_results_cannot_be_paired(combined):
    rows = ["x,y,analyte,result", *long()]
    assert_values(combined([*rows, rows[1]], **LONG, combine="sum"), ARSENIC + FLUORIDE)
    rows.append(f"{X[0]},{Y[0]},arsenic,{ARSENIC[0] + 2}")
    with pytest.raises(InputError, match=r"lines 2, 82: .*'arsenic'.*cannot be paired"):
        combined(rows, **LONG, combine="sum")
    merged = combined(rows, **LONG, combine="sum", repeats="mean")
    assert_values(merged, ARSENIC + FLUORIDE + (np.arange(COUNT) == 0))


def test_a_station_file_and_a_filter_come_before_pairing(combined, table):
    stations = table(["well,x,y", *zip((f"W{n}" for n in range(COUNT)), X, Y, strict=True)], name="wells.csv")
    rows = ["well,analyte,result"]
    for name, values in {"arsenic": ARSENIC, "fluoride": FLUORIDE, "iron": FLUORIDE * 2}.items():
        rows += [f"W{n},{name},{value}" for n, value in enumerate(values)]
    settings = {"stations": {"path": stations}, "relative_to": STANDARDS}
    with pytest.raises(InputError, match="no standard for 'iron'") as refusal:
        combined(rows, **LONG, **settings)
    assert_values(combined(rows, **LONG, **settings, **refusal.value.fix.settings), RATIOS)


def test_a_total_among_its_parts_gets_a_warning(combined):
    rows = wide(pfas=(ARSENIC + FLUORIDE).round())
    survey = combined(rows, combine="sum", value=["arsenic", "fluoride", "pfas"])
    assert ["'pfas' equals the sum" in text for text in survey.warnings] == [True]


@pytest.mark.parametrize(
    ("rows", "settings", "words"),
    [
        (wide(), {"relative_to": STANDARDS | {"lead": 10}}, "standard for 'lead', but the substances"),
        (wide(), {"relative_to": {"arsenic": 10}}, "no standard for 'fluoride'"),
        (wide(), {"value": ["arsenic", "Arsenic"]}, "twice"),
        (wide(fluoride=[""] * COUNT), {}, "no usable value of 'fluoride'"),
        (wide(["<1"] * COUNT, ["<2"] * COUNT), {"combine": "sum"}, "All 40 samples are non-detects"),
        (["x,y,analyte,result", *long()[:COUNT]], LONG, "only 'arsenic'"),
        (["x,y,analyte,result", *zip(X, Y, [""] * COUNT, ARSENIC, strict=True)], LONG, "'analyte' is empty"),
    ],
)
def test_what_cannot_be_combined_is_refused(combined, rows, settings, words):
    with pytest.raises(InputError, match=words):
        combined(rows, **settings)


@pytest.mark.parametrize(
    ("data", "thresholds", "words"),
    [
        ({"value": "a", "combine": "sum"}, [1], "needs several substances"),
        ({"relative_to": {"a": 1, "b": 2}}, [1], "relative_to needs `combine"),
        ({"combine": "max", "relative_to": {"a": 0, "b": 2}}, [1], "greater than 0"),
        ({"combine": "sum", "non_detects": "drop"}, [1], "cannot drop non-detects"),
        ({"combine": "sum", "pair_by": ["date"]}, [1], "only for a long table"),
        ({"combine": "max"}, {"a": 1, "b": 2}, "under data.relative_to"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(data, thresholds, words):
    with pytest.raises(InputError, match=words):
        load_config({"data": {"path": "a.csv", "value": ["a", "b"]} | data, "thresholds": thresholds})


def test_the_drivers_are_counted(combined):
    survey = combined(
        wide(fluoride=with_first(FLUORIDE, ""), arsenic=with_first(ARSENIC, 1)), relative_to=STANDARDS
    )
    (table,) = driver_tables(survey.result, [1])
    arsenic, fluoride = ARSENIC[1:] / 10, FLUORIDE[1:] / 1500
    exceeds = RATIOS[1:] >= 1
    assert (table.exceedances, table.undecided) == (exceeds.sum(), 1)
    assert {
        one.substance: (one.largest_in, one.exceeds_alone_in, one.not_measured_in) for one in table.drivers
    } == {
        "arsenic": ((exceeds & (arsenic >= fluoride)).sum(), (arsenic >= 1).sum(), 0),
        "fluoride": ((exceeds & (arsenic < fluoride)).sum(), (fluoride >= 1).sum(), 1),
    }


def test_a_sites_parts_are_merged_over_the_samples_that_have_them(combined):
    rows = [*wide(with_first(ARSENIC, 10), with_first(FLUORIDE, 60)), (X[0], Y[0], 30, "")]
    survey = combined(rows, combine="sum")
    assert survey.composition.found()[BY_SITE == 0].tolist() == [[20, 60]]
