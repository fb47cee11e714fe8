"""Flags, limits, units and unlike rows in many layouts, and innocent columns that resemble them."""

import re

import numpy as np
import pytest

from riskmap.config.loading import load_config
from riskmap.errors import InputError
from riskmap.formats.reading import read_records
from riskmap.formats.sources import DataSource
from riskmap.inputs.meaning.advice import as_yaml
from riskmap.inputs.meaning.units import parse_unit
from riskmap.inputs.measured.description import describe_file
from riskmap.inputs.measured.entries import Side
from riskmap.inputs.measured.stations import without_needless_stations
from riskmap.inputs.measured.survey import read_survey
from tests.reading import said_by

RANDOM = np.random.default_rng(4)
LON, LAT = RANDOM.uniform((8, 50), (9, 51), (40, 2)).round(5).T
LON.sort()
TRUE, OTHER = RANDOM.lognormal(1, 0.8, (2, 40)).round(2)
BELOW = TRUE < 2
STATED, HALVED = np.where(BELOW, 2, TRUE), np.where(BELOW, 1, TRUE)
EMPTIED = np.where(BELOW, "", TRUE.astype(str))


def marked(below, rest=""):
    return np.where(BELOW, below, rest)


def cycle(*texts):
    return np.resize(texts, 40)


@pytest.fixture
def export(table, read):
    """Read columns, given as a mapping or as pairs. A second set of them adds a row at each site."""

    def export(*parts, value="result", placed=True, model_crs="EPSG:4326", **settings):
        rows = []
        for part in parts:
            pairs = [("lon", LON), ("lat", LAT)] * placed + list(
                part.items() if isinstance(part, dict) else part
            )
            rows += zip(*(np.broadcast_to(cells, 40) for _, cells in pairs), strict=True)
        return read(table([[name for name, _ in pairs], *rows], "|"), model_crs, value=value, **settings)

    return export


FLAGGED = {
    "usgs": {"remark_cd": marked("<", cycle("", "E")), "result": STATED},
    "letters": {"result": STATED, "Lab Qualifier": marked(cycle("U", "UJ"), cycle("", "J", "B"))},
    "unnamed letters": {"result": STATED, "vq": marked("U", cycle("", "J"))},
    "lone letter at the limit": {"result": STATED, "xx": marked("U"), "MDL": 2},
    "detected": {"result": STATED, "Detected?": marked("No", "Yes")},
    "not detected": {"result": STATED, "non_detect": marked("TRUE", "FALSE")},
    "eea": {"result": STATED, "resultQualityObservedValueBelowLOQ": marked(1, 0), "procedureLOQValue": 2},
    "censored": {"result": STATED, "censored": marked(1, 0)},
    "german": {"Vorzeichen": marked("<"), "result": EMPTIED, "Nachweisgrenze": 0.7, "Bestimmungsgrenze": 2},
    "german, lower": {"Hinweis": marked("<NWG"), "result": EMPTIED, "NWG": 2, "BG": 6},
    "in the cell": {"result": np.where(BELOW, "< BG", EMPTIED), "Bestimmungsgrenze": 2, "Grenzwert": 10},
    "dutch": {"Limietsymbool": marked("<"), "result": STATED},
    "spanish": {"result": np.where(BELOW, "<LC", EMPTIED), "Límite de cuantificación": 2},
    "italian": {"result": STATED, "Esito": marked("non rilevato", "rilevato")},
    "norwegian": {"Operator": marked("<", "="), "result": STATED},
    "french": {
        "result": STATED,
        "code_remarque": marked(10, 1),
        "mnemo_remarque": marked(
            "Résultat < au seuil de quantification",
            "Résultat > seuil de quantification et < au seuil de saturation",
        ),
    },
    "zero": {"result": np.where(BELOW, 0, TRUE), "Qualifier": marked("ND"), "Method Detection Limit": 2},
    "aqs": {"result": np.where(BELOW, 0, TRUE), "qualifier": marked("ND - No Value Detected"), "mdl": 2},
    "swedish": {"Mindre än": marked("Ja", "Nej"), "result": STATED},
    "polish": {"result": STATED, "Poniżej granicy oznaczalności": marked("TAK", "NIE")},
    "czech": {"result": EMPTIED, "Pod mezí stanovitelnosti": marked("ano", "ne"), "Mez stanovitelnosti": 2},
    "portuguese": {"result": EMPTIED, "Situação": marked("Não detectado", "Detectado"), "LQ": 2},
    "japanese": {"result": np.where(BELOW, "不検出", EMPTIED), "定量下限値": 2},
    "unnamed, at zero": {"result": np.where(BELOW, 0, TRUE), "xx": marked("ND", "="), "REPDL": 2},
    **{
        limit: {"Prefix": marked("<"), "result": EMPTIED, limit: 2}
        for limit in ("EQL", "PQL", "LOR", "MRL", "SQL", "LLOQ", "MQL", "CRDL", "EDL", "Quantitation Level")
    },
    "limit in another unit": {
        "ResultDetectionConditionText": marked("Present Below Quantification Limit"),
        "result": EMPTIED,
        "ResultMeasure/MeasureUnitCode": marked("", "ug/l"),
        "ActivityDepthHeightMeasure/MeasureUnitCode": cycle("m", "ft"),
        "DetectionQuantitationLimitMeasure/MeasureValue": marked("0.002"),
        "DetectionQuantitationLimitMeasure/MeasureUnitCode": marked("mg/l"),
    },
}


@pytest.mark.parametrize("layout", FLAGGED)
def test_unmistakable_flags_are_used_and_noted(layout, export):
    survey = export(FLAGGED[layout], unit="ug/l")
    assert survey.values.tolist() == HALVED.tolist()
    assert survey.warnings == () and any("non-detect" in note for note in survey.notes)


def test_each_reading_keeps_its_number_side_and_line(export):
    survey = export({"result": STATED, "flag": marked("<")}, {"result": 99.5, "flag": ">"}, repeats="keep")
    readings = survey.entries
    assert readings.numbers[::2].tolist() == STATED.tolist()
    assert readings.sides.reshape(40, 2).tolist() == [[-int(below), Side.ABOVE] for below in BELOW]
    assert readings.lines.reshape(40, 2).tolist() == [[site + 2, site + 42] for site in range(40)]


@pytest.mark.parametrize(
    "columns",
    [
        [("Pb", STATED), ("Pb_flag", marked("<")), ("Zn", OTHER), ("Zn_flag", cycle("<", ""))],
        [("Zn", OTHER), ("Pb", STATED), ("Q Zn", cycle("U", "")), ("Q Pb", marked("U"))],
        [("Zn", OTHER), ("Q", cycle("U", "")), ("Pb", STATED), ("Q", marked("U"))],
        [("VZ1", marked("<")), ("Pb", STATED), ("VZ2", cycle("<", "")), ("Zn", OTHER)],
        [("Pb", HALVED), ("Zn", OTHER), ("Zn_flag", cycle("<", "")), ("Zn detected", cycle("Y", "N"))],
        [("zz", OTHER), ("Előjel", marked("<")), ("Pb", STATED)],
        [("Pb", HALVED), ("Pb unit", "mg/kg"), ("Hg", OTHER), ("Hg unit", cycle("ug/kg", "mg/kg"))],
        [("Pb", HALVED), ("Einheit", "mg/kg"), ("Hg", OTHER), ("Einheit", cycle("ug/kg", "mg/kg"))],
        [("Pb", HALVED), ("Pb dissolved", OTHER), ("Pb dissolved flag", cycle("<", ""))],
    ],
)
def test_in_a_wide_table_each_value_has_its_own_flags_and_unit(columns, export):
    survey = export(columns, value="Pb")
    assert survey.values.tolist() == HALVED.tolist()
    # Where no flag belongs to it, the column holds half limits as plain numbers.
    is_plain = dict(columns)["Pb"] is HALVED
    assert ["half a detection limit" in warning for warning in survey.warnings] == [True] * is_plain


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("landuse", cycle("U", "R", "A", "F")),
        ("setting", cycle("U", "R")),
        ("urban_flag", cycle("U", "R")),
        ("urban_flag", cycle("Y", "N")),
        ("aspect", cycle("N", "E", "S", "W", "NE")),
        ("block", cycle(*"ABCDEFGHIJU")),
        ("state", cycle("ND", "SD", "MN")),
        ("odour_detected", cycle("yes", "no")),
        ("E. coli", cycle("Not Detected", "Detected")),
        ("Hg", "<LOD"),
        ("Hg", cycle("<LOD", "")),
        ("Unit", cycle("Qal", "Tv", "M")),
        ("depth_unit", cycle("m", "ft")),
        ("zone", cycle(31, 32, 33)),
        ("size", cycle("<2", "2-63", ">63")),
        ("remarks", cycle("", "cloudy, smell not detected", "pump replaced")),
        ("county", cycle("Blanco", "Travis")),
        ("main_contaminant", cycle("lead", "zinc")),
        ("crew", np.where(TRUE < 3, cycle("U", "U", "J"), cycle("J", "E"))),
        ("visits", cycle(1, 2, 3)),
        ("sex", cycle("m", "f")),
        ("SFLAG", cycle("7", "U", "N", "W")),
        ("exceeds", np.where(TRUE > 3, "Y", "N")),
        ("lead_q", np.select([TRUE < 2, TRUE < 4], ["A", "C"], "K")),
    ],
)
def test_an_innocent_column_changes_nothing(name, cells, export):
    survey = export({"lead": TRUE, name: cells}, value="lead")
    assert (survey.values.tolist(), survey.warnings, survey.unit) == (TRUE.tolist(), (), None)


@pytest.mark.parametrize(
    ("name", "below", "rest"),
    [
        ("Validity", 2, 1),
        ("RqAna", 10, 1),
        ("zz", "K", "V"),
        ("zz", 1, 0),
        ("zz", "*", ""),
        ("zz", "", "D"),
        ("flag", "Y", "N"),
        ("detected", "", "x"),
    ],
)
def test_opaque_codes_are_named_and_can_be_listed(name, below, rest, export):
    columns = {"result": STATED, name: marked(below, rest)}
    (warning,) = export(columns).warnings
    assert f"data.flags: {{column: {name}, below: [{as_yaml(below)}]}}" in warning
    survey = export(columns, flags={"column": name, "below": below})
    assert (survey.values.tolist(), survey.warnings) == (HALVED.tolist(), ())
    assert export(columns, flags={"column": name, "below": []}).warnings == ()


def test_rejected_rows_are_dropped_and_counted(export):
    counts = export({"result": TRUE, "qualifier": cycle("", "J", "", "R")}).counts
    assert counts.dropped == {"flagged as rejected (see data.flags)": 10}


def test_a_limit_without_a_flag_needs_the_setting(export):
    columns = {"result": EMPTIED, "LOQ": 2}
    assert "data.limit_column: LOQ" in export(columns).warnings[0]
    assert export(columns, limit_column="LOQ").values.tolist() == HALVED.tolist()


def test_a_flagged_row_without_any_limit_is_refused(export):
    with pytest.raises(InputError, match=r"without a detection limit.*data.limit_column"):
        export({"result": EMPTIED, "flag": marked("Not Detected")})


@pytest.mark.parametrize(
    "spellings",
    [
        ("ug/l", "µg/L", "UG/L", "μg / l", "µg.L-1", "ug l⁻¹", "micrograms per litre", "mcg/L", "mg/m3"),
        ("ug/m3", "µg/m³", "ug.m-3", "Micrograms/cubic meter", "µg m\u22123"),
        ("mg/kg", "ppm", "ug/g", "Parts per million", "g/t"),
        ("mg/kg TS", "mg/kg dry wt", "mg/kg ds", "mg/kg MS", "mg/kg s.s.", "mg/kg (dw)"),
        ("mg/l as N", "mg N/l", "mg(N)/L", "mg/L N"),
        ("deg C", "°C", "Degrees Celsius"),
        ("uS/cm", "umho/cm"),
    ],
)
def test_spellings_of_one_unit(spellings):
    assert len(set(map(parse_unit, spellings))) == 1


@pytest.mark.parametrize(
    ("unit", "other", "factor"),
    [("ug/l", "mg/L", 1000), ("mg/kg", "%", 10_000), ("mm", "in", 25.4), ("m", "feet", 0.3048)],
)
def test_a_mixture_needs_data_unit_and_is_then_converted(unit, other, factor, export):
    columns = {"result": TRUE, "Eenheid": cycle(unit, other)}
    with pytest.raises(InputError, match=r"'Eenheid'.*data.unit"):
        export(columns)
    survey = export(columns, unit=unit)
    assert (survey.values.tolist(), survey.unit) == ((TRUE * cycle(1, factor)).round(8).tolist(), unit)


@pytest.mark.parametrize(
    "units",
    [
        ("ug/l", "mg/kg"),
        ("mg/kg", "ppmv"),
        ("% w/w", "% v/v"),
        ("ug/m3", "ppb"),
        ("mg/l as N", "mg/l as NO3"),
        ("mg/kg dry", "mg/kg wet"),
    ],
)
def test_units_that_do_not_convert_are_refused(units, export):
    with pytest.raises(InputError, match=r"cannot be converted.*data.where: \{dim"):
        export({"result": TRUE, "dim": cycle(*units)}, unit=units[0])


def test_a_mixture_beside_another_column_is_named(export):
    (warning,) = export({"Pb": TRUE, "zz": OTHER, "egység": cycle("mg/l", "ug/l")}, value="Pb").warnings
    assert "data.unit_column: egység" in warning


def test_units_of_weather_are_known_under_any_name(export):
    with pytest.raises(InputError, match=r"'zz'.*data.unit"):
        export({"result": TRUE, "zz": cycle("mm", "in")})


@pytest.mark.parametrize("units", [["", "deg", "deg", "mg/l"], ["-", "-", "-", "(mg/l)"]])
def test_a_row_of_units_counts(units, table, read):
    path = table([["site", "lon", "lat", "lead"], units, *zip(range(40), LON, LAT, TRUE, strict=True)])
    assert read(path, value="lead", unit="ug/l").values.max() == round(1000 * TRUE.max())


def test_a_unit_in_the_name_counts(export):
    assert export({"As (mg/l)": TRUE}, value="As (mg/l)").unit == "mg/l"
    assert export({"as_mg_l": TRUE}, value="as_mg_l", unit="ug/l").values.max() == round(1000 * TRUE.max())
    with pytest.raises(InputError, match=r"does not convert to data.unit"):
        export({"as_ppm": TRUE}, value="as_ppm", unit="mm")


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("Stoff", "Uran", "Bor"),
        ("parm_cd", "01000", "01049"),
        ("what", "NO2", "PM10"),
        ("Wskaźnik", "Bor", "Ołów"),
        ("項目名", "ほう素", "ふっ素"),
        ("what", cycle("Zinc", "Iron", "Lead", *"abcdefghijklmnopq"), "Nitrate"),
        ("what", "As", "Fe"),
        ("what", "7440-38-2", "7439-92-1"),
        ("ELEMENT", "CO", "Co"),
    ],
)
def test_substances_are_not_averaged(name, first, second, export):
    with pytest.raises(InputError, match=f"different substances: the column '{name}'"):
        export({"result": TRUE, name: first}, {"result": OTHER, name: second})


@pytest.mark.parametrize(
    ("name", "first", "second", "kind"),
    [
        ("prelievo", "3.4.2024", "15.5.2024", "dates"),
        ("Jahr", 2023, 2024, "dates"),
        ("Tiefe", "0-10", "10-30", "depths"),
        ("top_depth_m", 0, 0.5, "depths"),
        ("kind", "Mean", "Maximum", "statistics"),
        ("ResultSampleFractionText", "Total", "Dissolved", "fractions"),
        ("Field_Filtered_Flag", "Y", "N", "fractions"),
        ("Sieve_um", "<63", "<2000", "fractions"),
        ("zz", "<63 µm", "<2 mm", "fractions"),
        ("Rok", 21, 22, "dates"),
        ("sensor", "old", "new", "kinds"),
    ],
)
def test_the_column_that_tells_merged_rows_apart_is_named(name, first, second, kind, export):
    (warning,) = export({"result": TRUE, name: first}, {"result": OTHER, name: second}).warnings
    assert kind in warning and f"'{name}'" in warning and "data.repeats" in warning


@pytest.mark.parametrize(
    ("name", "usual", "blank"), [("SAMPLE_TYPE_CODE", "N", "FB"), ("Art", "Probe", "Feldblindwert")]
)
def test_blanks_are_named_even_at_sites_of_their_own(name, usual, blank, export):
    (warning,) = export({"result": TRUE, name: cycle(usual, usual, usual, blank)}).warnings
    assert f"data.where_not: {{{name}: [{blank}]}}" in warning


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("dec_long_va", "dec_lat_va"),
        ("samplingPoint.easting", "samplingPoint.northing"),
        ("X_WGS84", "Y_WGS84"),
        ("Coordenada Este", "Coordenada Norte"),
        ("UTM33 Øst (X)", "UTM33 Nord (Y)"),
        ("XUTM32EUREF89", "YUTM32EUREF89"),
        ("Długość geograficzna", "Szerokość geograficzna"),
        ("Zeměpisná délka", "Zeměpisná šířka"),
        ("経度", "緯度"),
        ("Geogr. Länge", "Geogr. Breite"),
    ],
)
def test_coordinates_under_longer_names(x, y, export):
    survey = export({"long_term_mean": OTHER, y: LAT, x: LON, "result": TRUE}, placed=False)
    assert survey.coordinates.tolist() == np.column_stack([LON, LAT]).tolist()


def test_a_numeric_code_is_named_if_the_values_go_with_it(export):
    (warning,) = export({"result": TRUE, "zz": 1340}, {"result": 50 * OTHER, "zz": 1383}).warnings
    assert "'zz' holds '1340', '1383'" in warning
    assert export({"result": TRUE, "zz": 1}, {"result": OTHER, "zz": 2}).warnings == ()


def test_blanks_are_known_by_a_sample_name(export):
    names = [f"{word}-{n}" for n, word in enumerate(cycle("MW", "Blankenberg", "MW", "BLANK"))]
    (warning,) = export({"result": TRUE, "Sample": names}).warnings
    assert 'data.where_not: {Sample: ["*BLANK*"]}' in warning


@pytest.mark.parametrize("zones", [("32N", "33N"), ("UTM zone 32", "UTM zone 33")])
def test_zones_are_known_under_any_name(zones, export):
    columns = {"x": np.where(LON < 8.5, 7e5, 3e5) + TRUE, "y": LAT * 1e5, "zz": np.where(LON < 8.5, *zones)}
    with pytest.raises(InputError, match=r"'zz' holds.*another zone"):
        export(columns | {"result": TRUE}, placed=False, crs="EPSG:25832", model_crs="auto")


def test_only_the_measurement_is_offered_under_meaningless_names(table):
    codes = RANDOM.permutation(40) * 997 + 10_000
    rows = zip(codes, LON, LAT, cycle(1998, 2004), TRUE, strict=True)
    assert describe_file(table([list("abcde"), *rows])).value == ["e"]


def test_wkt_may_bring_its_crs_and_a_bad_cell_is_named(export):
    points = [f"SRID=4258;POINT Z ({x} {y} 0)" for x, y in zip(LON, LAT, strict=True)]
    assert (
        export(
            {"geom": points, "result": TRUE}, placed=False, crs=None, model_crs="auto"
        ).frame.data_crs.to_epsg()
        == 4258
    )
    with pytest.raises(InputError, match=r"line 41, column 'geom'.*not a point"):
        export({"geom": [*points[:-1], "LINESTRING (0 0, 1 1)"], "result": TRUE}, placed=False)


def test_zones_are_harmless_once_the_coordinates_share_one(export):
    columns = {
        "x": (LON - 8) * 4e5 + 5e5,
        "y": LAT * 1e5,
        "result": TRUE,
        "zone": np.where(LON < 8.5, 32, 33),
    }
    assert export(columns, placed=False, crs="EPSG:25832", model_crs="auto").warnings == ()


@pytest.fixture
def stations(table):
    def stations(*more, key="Messstelle"):
        rows = [[f"{n:04d}", "A", x, y] for n, (x, y) in enumerate(zip(LON, LAT, strict=True))]
        return table([[key, "agency", "lon", "lat"], *rows[:1:-1], *more], name="stations.csv")

    return stations


def test_rows_without_a_station_are_counted(export, stations):
    columns = {"agency": "A", "Messstelle": np.arange(40.0), "result": TRUE}
    survey = export(columns, placed=False, stations=stations())
    assert np.array_equal(np.column_stack([survey.coordinates, survey.values]), np.c_[LON, LAT, TRUE][2:])
    assert survey.counts.dropped == {"station not in data.stations": 2}
    assert "'0.0', '1.0'" in " ".join(survey.notes) and "2 rows dropped" in survey.warnings[0]


def test_a_doubtful_join_is_refused(export, stations):
    columns = {"Messstelle": range(40), "result": TRUE}
    with pytest.raises(InputError, match=r"line 40.*line 2, at another place"):
        export(columns, placed=False, stations=stations("39,A,8,50"))
    with pytest.raises(InputError, match=r"data.stations.key"):
        export(columns, placed=False, stations=stations(key="nr"))
    assert export(columns, placed=False, stations={"path": stations(key="nr"), "key": "nr"}).counts.used == 38


@pytest.mark.parametrize(("names", "is_joined"), [(["lon", "lat"], False), (["well", "year"], True)])
def test_another_file_is_joined_only_if_it_lacks_coordinates(names, is_joined, table, stations):
    source = DataSource(path=table([[*names, "lead"], [8, 50, 1]]), value="lead", stations=stations())
    assert bool(without_needless_stations(source, read_records(source)).stations) == is_joined


def test_a_bare_share_is_by_volume_beside_one_that_is(export):
    survey = export({"result": TRUE, "unit": "ppm"}, unit="ppbv")
    assert survey.values.max() == round(1000 * TRUE.max()) and "by mass" in survey.warnings[0]


def test_soil_and_water_do_not_meet_in_ppm(export):
    with pytest.raises(InputError, match="cannot be converted"):
        export({"result": TRUE, "unit": cycle("mg/kg", "mg/l")}, unit="ppm")


def test_an_m_that_may_be_milli_or_mega_is_not_converted(export):
    with pytest.raises(InputError, match="milli or mega"):
        export({"result": TRUE, "unit": "MBQ/M2"}, unit="Bq/m2")
    assert export({"result": TRUE, "unit": "MBQ/M2"}, unit="MBQ/M2").values.tolist() == TRUE.tolist()


@pytest.mark.parametrize("zeros", [0, 1, 12])
def test_zeros_do_not_hide_negative_limits(zeros, export):
    values = np.where(BELOW, -2, TRUE)
    values[np.flatnonzero(~BELOW)[:zeros]] = 0
    (warning,) = [one for one in export({"result": values}, codes={"T": "0"}).messages if one.is_warning]
    assert warning.fix.settings == {"codes": {"T": "0", "-2": "<2"}}


def test_whole_degrees_of_frost_are_no_limits(export):
    assert export({"result": cycle(-2, -1, -1, 0, 0, 1, 2, 3, 4)}).warnings == ()


@pytest.mark.parametrize("cell", ["Inf", "-inf", "Infinity", "1.#INF", "unterbrochen"])
def test_a_word_like_less_is_no_non_detect(cell, export):
    with pytest.raises(InputError, match="is not a number") as refusal:
        export({"result": [cell, *TRUE[1:]], "LOQ": 2})
    assert ("nodata" in refusal.value.fix.settings) == ("inf" in cell.lower())


@pytest.mark.parametrize("name", ["NO3", "no2", "NO3_N", "COD", "COD_mg/L", "NO (ug/m3)"])
def test_a_formula_is_no_identifier_and_a_running_number_no_value(name, table):
    rows = zip(LON, LAT, RANDOM.permutation(40) + 1, np.arange(40) // 2, (10 * TRUE).astype(int), strict=True)
    assert describe_file(table([["lon", "lat", "zz", "yy", name], *rows])).value == [name]


def test_a_formula_does_not_negate(export):
    survey = export({"NO3": STATED, "NO3_detected": marked("N", "Y")}, value="NO3")
    assert survey.values.tolist() == HALVED.tolist()


@pytest.mark.parametrize("lowest", ["<1.5", "1.5"])
def test_a_quality_class_is_no_flag(lowest, export):
    classes = np.select([TRUE < 1.5, (TRUE < 3.5) | (lowest == "<1.5")], ["Buena", "Regular"], "Mala")
    values = np.where(TRUE < 1.5, lowest, TRUE.astype(str))
    assert export({"result": values, "zz": classes}).warnings == ()


@pytest.mark.parametrize(
    ("value", "name", "first", "second"),
    [
        ("turbiedad", "contaminantes", cycle("DQO,", "SST,"), "DQO,SST,"),
        ("lead", "main_contaminant", "lead", "zinc"),
        ("result", "tests_failed", "aa", "bb"),
        ("result", "zz", np.where(TRUE < 3, "good", "poor"), np.where(OTHER < 3, "good", "poor")),
    ],
)
def test_rows_are_not_chosen_by_what_follows_from_their_results(value, name, first, second, export):
    assert export({value: TRUE, name: first}, {value: OTHER, name: second}, value=value).warnings == ()


def test_a_table_of_exceedances_still_has_substances(export):
    with pytest.raises(InputError, match="different substances"):
        export({"result": TRUE, "Analyte exceeded": "Zinc"}, {"result": OTHER, "Analyte exceeded": "Lead"})


@pytest.mark.parametrize(
    ("name", "first", "second"), [("Total or Filtered", "T", "F"), ("zz", "aa", "bb"), ("zz", 1340, 1383)]
)
def test_dates_hide_no_other_difference(name, first, second, export):
    parts = [
        {"result": values, "date": date, name: kind}
        for date in ("2024-03-12", "2024-09-10")
        for values, kind in ((TRUE, first), (50 * OTHER, second))
    ]
    (warning,) = export(*parts, repeats="max").warnings
    assert f"'{name}'" in warning


def test_each_difference_is_named_once(export):
    first = {"matrix": "soil", "matrix code": "SO", "depth": 0, "date": "2024-03-12", "weather": "sun"}
    second = {"matrix": "mud", "matrix code": "SE", "depth": 5, "date": "2024-09-10", "weather": "fog"}
    third = first | {"fraction": "fine"}
    parts = (first | {"fraction": "bulk"}, second | {"fraction": "bulk"}, third)
    warnings = export(*({"result": TRUE + n} | part for n, part in enumerate(parts))).warnings
    assert [re.search("column '(.*?)'", text)[1] for text in warnings] == [
        "matrix",
        "fraction",
        "depth",
        "date",
    ]


def days(month):
    return [f"{month}-{day % 28 + 1:02}" for day in range(40)]


@pytest.mark.parametrize(
    ("name", "first", "second", "offered"),
    [
        ("date", "2024-03-12", "2024-09-10", "where group_by repeats"),
        ("date", days("2023-03"), days("2024-03"), "where group_by repeats"),
        ("date", "03/04/2024", "05/04/2024", "where group_by repeats"),
        ("date", "????-??-??", [f"{1980 + n}-05-01" for n in range(40)], "repeats"),
        ("date", "2024-03-12", "2024-03-12 14:00", "where group_by repeats"),
        ("YEAR_CONSTRUCTION", 1997 - np.arange(40) % 5, 1950 + np.arange(40), "repeats"),
        ("depth", TRUE, TRUE + 100, "repeats"),
        ("depth", 0, OTHER, "where"),
        ("fraction", cycle("Total", "TOTAL"), cycle("Dissolved", "Suspended", "Bed"), "where"),
    ],
)
def test_every_advised_setting_works(name, first, second, offered, export, tmp_path):
    parts = ({"result": TRUE, name: first, "lab": "A"}, {"result": OTHER, name: second, "lab": "A"})
    (warning,) = export(*parts, where={"lab": "A"}).warnings
    offers = re.findall(r"with data\.(.*?)(?:;|\.$)", warning)
    assert [offer.split(":")[0] for offer in offers] == offered.split()
    for offer in offers:
        assert "lab" in offer or not offer.startswith("where")
        settings = offer.replace(" and data.", ", ")
        (tmp_path / "job.yaml").write_text(f"data: {{path: table.csv, value: result, {settings}}}")
        data = load_config(tmp_path / "job.yaml").data
        records = read_records(data)
        for group in records.split(data.group_by).values() if data.group_by else [records]:
            survey = said_by(read_survey, group, data)
            assert (len(survey.values), survey.warnings) == (40, ())


def test_the_advised_substance_is_one_that_can_be_mapped(export):
    with pytest.raises(InputError, match=r"where: \{analyte: Zinc\}"):
        export({"result": "<2", "analyte": "Lead"}, {"result": TRUE, "analyte": "Zinc"})
