import json
from pathlib import Path

import pytest

from riskmap.config.keys import input_paths
from riskmap.config.loading import Override, load_config
from riskmap.errors import InputError

DATA = "data: {path: a.csv, value: lead}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, *assignments, encoding="utf-8"):
        (tmp_path / "job.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "job.yaml", map(Override.parse, assignments))

    return load


def test_scalars_become_what_their_key_needs(load):
    config = load(
        "data:\n  path: 2024\n  value: NO\n  where: {site: 0042, day: [2024-01-31], time: 12:30, on: 1.10}\n"
        "thresholds: [1e-3, 5, .5]\nbootstrap: {B: 1e3}\noutput: {report: no}\nmodel: {transform: none}\n"
    )
    assert (config.data.path.name, config.data.value) == ("2024", "NO")
    assert config.data.where == {"site": ["0042"], "day": ["2024-01-31"], "time": ["12:30"], "on": ["1.10"]}
    assert config.thresholds == [0.001, 0.5, 5]
    assert (config.bootstrap.B, config.output.report, config.model.transform) == (1000, False, "none")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_line_ends_and_tabs(load, encoding):
    text = "data:\t\r\n  path:\ta.csv\t# é\r\n\t\r\n  value: Pb µg\r\nthresholds: [1,\t2]\r\n"
    config = load(text, encoding=encoding)
    assert (config.data.value, config.thresholds) == ("Pb µg", [1, 2])


def test_no_break_spaces_from_a_web_page(load):
    assert load("data:\n\xa0\xa0path:\xa0a.csv\xa0# pasted\n \xa0value: lead\xa0\n") == load(DATA)


def test_json_is_a_config(load):
    text = json.dumps({"data": {"path": "a.csv", "value": "µ"}, "thresholds": [1e-05]}, indent="\t")
    assert load(text).thresholds == [1e-5]


def test_empty_sections_take_defaults(load):
    assert load(DATA + "grid:\ntargets:\nbootstrap:\n  B:\n") == load(DATA)


def test_anchors_are_shared(load):
    config = load(DATA + "grid: {mask: &a {path: z.gpkg}}\nzones: {<<: *a, name: n}\n")
    assert config.zones.path == config.grid.mask.path


def test_thresholds_are_sorted_and_distinct(load):
    assert [str(c) for c in load("thresholds: [5, -0.0, 5.0, 0]").thresholds] == ["0.0", "5.0"]
    assert load("thresholds: 7").thresholds == [7]


def test_thresholds_by_group_come_before_those_by_variable(load):
    config = load("thresholds: {lead: [1], NO: 2}")
    assert config.thresholds_for("Lead", "2024") == [1]
    assert config.thresholds_for("lead", "NO") == [2]
    with pytest.raises(InputError, match="no list for 'zinc'"):
        config.thresholds_for("zinc")


def test_paths_follow_the_file_and_overrides_the_working_directory(load, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    config = load(DATA + "grid: {mask: m.gpkg}", "targets=t.csv", "grid.mask.layer=2020")
    assert set(input_paths(config)) == {tmp_path / "a.csv", tmp_path / "m.gpkg", Path.cwd() / "t.csv"}
    assert config.output.directory == tmp_path / "out"
    assert config.grid.mask.layer == "2020"


def test_overrides_replace_and_clear(load):
    config = load(
        DATA + "grid: {resolution: 5}", "grid.resolution=null", "grid.shape=[2, 3]", "data.value=a #1"
    )
    assert (config.grid.resolution, config.grid.shape, config.data.value) == (None, (2, 3), "a #1")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (DATA + "treshold: [1]", "line 2: unknown key treshold. Did you mean thresholds?"),
        ("bootstrap:\n  b: 5", "line 2: unknown key bootstrap.b. Did you mean bootstrap.B?"),
        ("grid:\nresolution: 5", "Did you mean grid.resolution?"),
        ("grid: {mask: {path: a, lyer: b}}", "Did you mean grid.mask.layer?"),
        ("bootstrap: {B:100}", "a space after the colon"),
        ("thresholds: [1]\n\nthresholds: [2]", "line 3: thresholds is given twice (first on line 1)"),
        ("thresholds:\n- 1\n- high", "line 3: thresholds cannot be 'high'"),
        ("thresholds:\n  lead: [x]", "line 2: thresholds.lead cannot be 'x'"),
        ("thresholds: 1,5", "the decimal mark is a point"),
        ("thresholds: [0,05]", "write 0,05 as 0.05"),
        ("thresholds: [nan]", "finite"),
        ("thresholds: []", "at least 1"),
        ("data: {path: a.csv}", "data.value is missing. Add it, or use --value"),
        ("bootstrap: {B: 1e9}", "less than or equal to 100000"),
        ("bootstrap: 5", "bootstrap is a section"),
        ("output:\n  layers: [trend, risk]", "line 2: output.layers cannot be 'risk'"),
        (
            "output:\n  report: no\n  class_limits: [0.9, 0.1]",
            "line 3: output.class_limits: the limits must rise",
        ),
        ("grid: {shape: [5]}", "grid.shape cannot be [5]: the list is too short"),
        ("grid: {shape: [5, 5], resolution: 1}", "cannot both be given"),
        ("bandwidth: {trend: [[1, 2], [2, 1]]}", "positive definite"),
        ("bandwidth:\n  trend: 5\n  variogram: -1", "line 3: bandwidth.variogram: "),
        ("data:\n\tpath: a", "line 2: not valid YAML"),
        ('data: {path: "C:\\data\\a.csv"}', "single quotes"),
        ('data: {path: "C:\\temp\\new.csv"}', "single quotes"),
        ("x,y,value\n1,2,3\n", "give it with --data"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("a: &a [*a]", "nested deeper"),
        ("a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)), "alias"),
        ("#" * 2**20 + "\n", "over the limit"),
    ],
    ids=lambda text: text[:25],
)
def test_refusals_give_the_key_the_line_and_the_way_out(load, text, expected):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert expected in str(refusal.value)


def test_a_bad_override_is_blamed_rather_than_the_file(load):
    with pytest.raises(InputError, match=r"^--set bootstrap\.B: bootstrap\.B cannot be 'many'"):
        load("bootstrap: {B: 100}", "bootstrap.B=many")
    with pytest.raises(InputError, match=r"key\.path=value"):
        load(DATA, "bootstrap.B")


def test_a_legacy_code_page_is_refused(load):
    with pytest.raises(InputError, match=r"line 2: .* Save it as UTF-8"):
        load(DATA + "# µg", encoding="cp1252")


@pytest.mark.parametrize(
    "name", ["土壌\u3000調査.csv", "a\xa0b.csv", "a -\xa0b,\xa0c.csv", "a\u202fb\u200c.csv"]
)
@pytest.mark.parametrize(
    "layout", ["data:\n\xa0 path:\xa0{}\n  value: a", "data: {{path: '{}',\xa0value: a}}"]
)
def test_a_path_may_hold_any_kind_of_space(name, layout, load):
    assert load(layout.format(name)).data.path.name == name
