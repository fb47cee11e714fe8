"""Seeded properties of the table reader."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskmap.errors import InputError
from riskmap.formats.numbers import read_numbers
from riskmap.formats.reading import read_records
from riskmap.formats.sources import TargetSource
from riskmap.inputs.angles import parse_angle

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
names = st.text("abcXYZ019 ,;|\t'\"üß°-=\n", max_size=12).map(lambda name: "s" + name)
measurements = st.tuples(
    names,
    st.floats(-180, 180),
    st.floats(-90, 90),
    st.floats(allow_nan=False, allow_infinity=False, width=32),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.txt"


@seeded
@given(
    rows=st.lists(measurements, min_size=1, max_size=8),
    separator=st.sampled_from(",;|\t"),
    mark=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    titles=st.lists(st.sampled_from(["", "Survey, 2024", "# a; comment", "Page 1 of 2"]), max_size=3),
    order=st.permutations(range(4)),
)
def test_any_dialect_gives_back_what_was_written(
    path, rows, separator, mark, line_end, encoding, quoting, titles, order
):
    cells = [[name, *(f"{number:.17e}".replace(".", mark) for number in numbers)] for name, *numbers in rows]
    lines = list(titles)
    for row in [["site", "lon", "lat", "lead"], *cells]:
        buffer = io.StringIO()
        csv.writer(buffer, delimiter=separator, quoting=quoting).writerow([row[index] for index in order])
        lines.append(buffer.getvalue().removesuffix("\r\n"))
    path.write_bytes(line_end.join(lines).encode(encoding))
    source = TargetSource(path=path)
    records = read_records(source)
    written = list(zip(*rows, strict=True))
    assert tuple(records.cells[order.index(0)]) == written[0]
    for column in (1, 2, 3):
        assert tuple(read_numbers(records, order.index(column), source).numbers) == written[column]


@seeded
@given(
    numbers=st.lists(st.integers(-(10**8), 10**8) | st.integers(0, 10**4), min_size=1, max_size=5),
    decimals=st.integers(0, 4),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0"), (".", "'")]),
    separator=st.sampled_from(";\t,"),
    told=st.booleans(),
)
def test_a_number_is_read_rightly_or_refused(path, numbers, decimals, marks, separator, told):
    mark, grouping = marks
    texts = [f"{number / 10**decimals:,.{decimals}f}" for number in numbers]
    rows = [[f"8{mark}5", "50", text.translate({ord("."): mark, ord(","): grouping})] for text in texts]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator).writerows([["lon", "lat", "lead"], *rows])
    source = TargetSource(path=path, decimal=mark if told else None)
    try:
        found = read_numbers(read_records(source), 2, source).numbers
    except InputError as error:
        assert not told and "targets.decimal" in str(error)
    else:
        np.testing.assert_array_equal(found, [float(text.replace(",", "")) for text in texts])


@seeded
@given(
    degrees=st.integers(0, 179),
    minutes=st.integers(0, 59),
    tenths=st.integers(0, 599),
    west=st.booleans(),
    form=st.sampled_from(
        ["{d}°{m:02}'{s}\"{h}", "{h} {d} {m} {s}", "{sign}{d}:{m}:{s}", "{d}d{m}m{s}s{h}", "{d}-{m}-{s} {h}"]
    ),
)
def test_degrees_minutes_and_seconds(degrees, minutes, tenths, west, form):
    text = form.format(d=degrees, m=minutes, s=tenths / 10, h="EW"[west], sign="-" * west)
    assert parse_angle(text).degrees == pytest.approx(
        (-1) ** west * (degrees + minutes / 60 + tenths / 36000)
    )


@seeded
@given(
    name=st.sampled_from(
        ["clean.csv", "same_utf16_tabs.txt", "same_geoeas.dat", "same_semicolon_cp1252.csv"]
    ),
    start=st.integers(0, 60) | st.integers(0, 2000),
    length=st.integers(0, 30) | st.just(10**6),
    noise=st.binary(max_size=6) | st.text(',;"#\n\r <.9e-', max_size=6).map(str.encode),
)
def test_a_damaged_file_gives_finite_numbers_or_a_refusal(path, files, read, name, start, length, noise):
    content = (files / name).read_bytes()
    path.write_bytes(content[:start] + noise + content[start + length :])
    try:
        survey = read(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(survey.planar).all() and np.isfinite(survey.values).all()
