import html
import re
from dataclasses import replace

import numpy as np
import pytest
import shapely

from riskmap.codes import Code
from riskmap.geo.grid import Grid
from riskmap.inputs.wanted.zone_weights import weigh_zones
from riskmap.messages import Message
from riskmap.report.canvas import Canvas
from riskmap.report.content import IndexEntry, Subject, ValidationReport
from riskmap.report.figures import Figures
from riskmap.report.findings import samples_at_risk
from riskmap.report.images import VALUE_COLOURS, VARIANCE_COLOURS, probability_ramp, value_ramp
from riskmap.report.pages import write_index, write_report, write_validation
from riskmap.report.preview import Preview
from riskmap.report.wording import chance, number, share
from tests.builders import STATISTICS, full_grid, polygons, zone_table
from tests.report.examples import (
    example_grid,
    example_hotspots,
    example_maps,
    example_report,
    example_targets,
    example_validation,
    example_zones,
)


@pytest.fixture
def render(tmp_path):
    def render(content, write=write_report):
        write(tmp_path / "page.html", content)
        return (tmp_path / "page.html").read_text("utf-8")

    return render


def words(page):
    text = re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def sections(page):
    return re.findall(r'<section id="(\w+)"', page)


def test_the_report_opens_with_findings_and_needs_no_network(render):
    page = render(example_report())
    assert " ".join(sections(page)) == (
        "findings verdicts area maps zones observations comparison distribution components variograms "
        "check extrapolation data settings warnings"
    )
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:href|src)="([^"]*)', page))
    for expected in [
        "1 warning to read",
        "lead is expected to be 20 or more across 50% of the mapped area. That is about 30 km².",
        "The 90% interval is 40% to 60%. The zone most affected is East, with 75% of its area.",
        "The model has useful skill.",
        "The map extrapolates over 20%",
        "depends on the cell size",
        "scale of log(value + 0.5)",
        "The variance is 4 over the whole map",
        "Leave-one-out check (optimistic)",
        "Rows dropped: no value 3",
        "bootstrap.B 1000",
    ]:
        assert expected in words(page)
    assert re.findall(r"<tr[^>]*><th>(West|East|Abroad)", page) == ["East", "West"] * 4


def test_weak_skill_and_thresholds_beyond_the_data_are_said_plainly(render):
    report = example_report(thresholds=(20, 500))
    text = words(render(replace(report, map_skill=[0.01, 0.01])))
    assert "little skill at the thresholds 20 and 500" in text
    assert "The data do not reach the threshold 500" in text


def test_direction_below(render):
    report = example_report()
    verdicts = replace(report.zones.verdicts, rule=replace(report.zones.verdicts.rule, below=True))
    zones = replace(report.zones, verdicts=verdicts)
    text = words(render(replace(report, subject=replace(report.subject, below=True), zones=zones)))
    assert "lead is expected to be below 20 across" in text
    assert "< 20 19 " in text  # the sample that equals 20 is not below it
    assert "≥" not in text and "above" not in text


def test_targets_without_a_grid(render):
    report = example_report()
    page = render(
        replace(report, maps=None, zones=None, check=None, targets=example_targets(report.samples, 2))
    )
    assert (
        " ".join(sections(page))
        == "findings area targets observations distribution variograms data settings warnings"
    )
    assert "lead is more likely than not to be 20 or more at 1 of 2 target sites." in words(page)
    assert "well 7 90% 0042 20%" in words(page)


@pytest.mark.parametrize(
    ("layers", "shown"),
    [((), set()), (("unconditional",), {"maps"}), (("trend",), {"components"}), (("conditional",), {"maps"})],
)
@pytest.mark.parametrize("with_zones", [False, True])
def test_missing_layers_leave_their_sections_out(render, layers, shown, with_zones):
    report = example_report()
    zones = report.zones if with_zones else None
    page = render(replace(report, maps=example_maps(example_grid(), 2, layers), zones=zones))
    assert set(sections(page)) & {"maps", "comparison", "components"} == shown
    assert ("zones" in sections(page)) == with_zones
    assert not re.search(r"\bnan\b", re.sub(r'"data:[^"]*"', "", page))


def test_exposure_is_not_called_area(render):
    report = example_report()
    zones = replace(report.zones, weights=replace(report.zones.weights, exposure=np.array([1, 2, 0, 3.0])))
    text = words(render(replace(report, zones=zones)))
    assert "50% of the exposure. The 90% interval is" in text
    assert "75% of its exposure" in text


def test_users_text_stays_text(render):
    name = "\"'></script><img src=x>"
    report = example_report()
    provenance = replace(
        report.provenance,
        warnings=[Message(Code.BLANKS, "warning", name)],
        settings={name: [name]},
        rows={name: 1},
    )
    subject = Subject(name, name, (20, 50.5), group=name, unit=name, title=name)
    zones = example_zones(example_grid(), (20, 50.5), [name] * 3)
    targets = replace(example_targets(report.samples, 2), labels=[name] * 3)
    for page in [
        render(replace(report, subject=subject, provenance=provenance, zones=zones, targets=targets)),
        render(ValidationReport(subject, report.check, provenance), write_validation),
        render([IndexEntry(name, name), IndexEntry(name, None, name)], write_index),
    ]:
        assert "<img" not in page and name in words(page)


@pytest.mark.parametrize(("side", "threshold_count"), [(1500, 3), (250, 200)])
def test_the_file_stays_small(render, side, threshold_count):
    rng = np.random.default_rng(0)
    grid, thresholds = full_grid(None, 0, side, 1, side, side), range(threshold_count)
    report = example_report(grid, thresholds, sample_count=100_000)
    for block in grid.blocks():
        for layer in ("conditional", "unconditional"):  # noise compresses worst
            report.maps.preview.add(block, layer, rng.random((block.mapped.sum(), threshold_count), "f4"))
    discs = polygons(shapely.buffer(shapely.points(rng.uniform(0, side, (2000, 2))), side / 100))
    statistics = dict.fromkeys(STATISTICS, rng.random((2001, threshold_count)))
    page = render(replace(report, zones=zone_table(weigh_zones(grid, discs), thresholds, statistics)))
    assert len(page) < 8e6
    assert "5,000 of the 100,000 samples" in words(page)


@pytest.mark.parametrize("block_size", [100, 256])
def test_the_preview_holds_real_cells_whatever_the_blocks(block_size):
    cells = np.random.default_rng(0).random((1000, 1001), "f4")
    grid = Grid(full_grid(None, 0, 0, 1, *cells.shape).lattice, cells > 0.2)
    preview = Preview(grid, 20)
    for block in grid.blocks(block_size):
        preview.add(block, "trend", cells[block.rows, block.columns][block.mapped])
    assert preview.step == 3
    expected = np.where(grid.mapped, cells, np.nan)[1::3, 1::3]
    np.testing.assert_array_equal(preview.layers["trend"][0, :-1], expected)


def test_every_level_has_its_own_darker_colour():
    ramps = [value_ramp(np.arange(9.0), stops) for stops in (VALUE_COLOURS, VARIANCE_COLOURS)]
    for ramp in [probability_ramp(), *ramps]:
        assert (np.diff(np.dot(ramp.palette, [0.2126, 0.7152, 0.0722])) < 0).all()


def test_degrees_are_drawn_in_their_true_proportions():
    canvas = Canvas(full_grid(4326, 10, 61, 0.02, 100, 100).lattice)
    assert canvas.width / canvas.height == pytest.approx(0.5, rel=0.01)
    assert canvas.scale_bar().label.startswith("20 km")
    assert canvas.scale_bar().share_of_width == pytest.approx(20 / 111.6, rel=0.01)
    assert Canvas(full_grid(4326, -180, 90, 1, 5, 360).lattice).scale_bar() is None


def test_rounding_never_promises_certainty():
    assert [share(part) for part in (0, 1e-5, 0.042, 0.999, 1)] == ["0%", "<0.1%", "4.2%", ">99%", "100%"]
    assert [chance(probability) for probability in (0, 0.5, 1)] == ["under 0.1%", "50%", "over 99.9%"]
    assert [number(value) for value in (1234567, 0.012345)] == ["1,230,000", "0.0123"]


@pytest.mark.parametrize(
    ("skill", "verdict"), [(0.5, "better than"), (0.3, "about as well as"), (0.1, "worse than")]
)
def test_validation_page(render, skill, verdict):
    report = example_report()
    validation = example_validation((20, 50.5), "blocks", skill, indicator_kriging=0.2, ordinary_kriging=0.3)
    text = words(render(ValidationReport(report.subject, validation, report.provenance), write_validation))
    assert f"riskmap does {verdict} ordinary kriging" in text
    assert "held 75% of the true values. They are too narrow" in text
    assert "spatial blocks" in text and "0.1600 (20%) 0.1400 (30%) 0.2000" in text


def test_index_links_each_map_and_names_failures(render):
    entries = [
        IndexEntry("NO₂", "NO₂ #1/report.html", None, 1234, [40], [0.25]),
        IndexEntry("SO₂", None, "Too few"),
    ]
    page = render(entries, write_index)
    assert 'href="./NO%E2%82%82%20%231/report.html"' in page
    assert "NO₂ 1,234 0 ≥ 40 25% SO₂ Failed. Too few" in words(page)


def test_hot_spots_are_ranked_and_outlined(render):
    page = render(replace(example_report(), hotspots=example_hotspots(example_grid(), (20, 50.5))))
    assert "The largest of 2 hot spots covers 3 km²." in words(page) and "There is no hot spot." in words(
        page
    )
    assert "1 159000, 455250 3 80% 95% 5 4 2 156250, 459250 0.25" in words(page)
    outline = re.search(r'id="hotspot-0-2"[^>]* d="M([^"]*)', page)[1]
    assert set(map(int, outline.split())) == {6000, 6500, 500, 1000}


def test_a_non_detect_is_below_only_the_thresholds_from_its_limit_up():
    report = example_report(thresholds=(5, 10), sample_count=3)
    samples = replace(report.samples, bounds=np.array([(0, 10), (4, 4), (0, 20)]).T)
    report = replace(report, samples=samples, subject=replace(report.subject, below=True))
    assert samples_at_risk(report) == [1, 2]
    assert [dots.count("M") for _, dots in Figures(report, [], []).samples_by_threshold()] == [1, 1, 1]


def test_a_probability_map_is_drawn_even_if_the_preview_misses_every_mapped_cell():
    report = example_report()
    report.maps.preview.layers["conditional"][:] = np.nan
    assert len(Figures(report, [], []).layers["conditional"].images) == 2
