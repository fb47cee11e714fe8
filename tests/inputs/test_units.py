"""Every unit against its definition."""

import pytest

from riskmap.inputs.meaning.units import parse_unit, split_name
from riskmap.inputs.meaning.vocabulary import UNIT_SIZES

# How many of the first unit make one of each of the others.
DEFINITIONS = {
    "g": {
        "pg": 1e-12,
        "ng": 1e-9,
        "ug": 1e-6,
        "mg": 1e-3,
        "100 g": 100,
        "kg": 1e3,
        "t": 1e6,
        "megagram": 1e6,
    },
    "mol": {"pmol": 1e-12, "nmol": 1e-9, "umol": 1e-6, "mmol": 1e-3, "cmol": 0.01},
    "l": {"nl": 1e-9, "ul": 1e-6, "ml": 1e-3, "cm3": 1e-3, "dl": 0.1, "100 ml": 0.1, "dm3": 1, "m3": 1e3},
    "m3": {"megalitre": 1e3},
    "m": {"mm": 1e-3, "MM": 1e-3, "cm": 0.01, "in": 0.0254, "ft": 0.3048},
    "m2": {"cm2": 1e-4, "ha": 1e4, "km2": 1e6},
    "Bq": {"uBq": 1e-6, "mBq": 1e-3, "kBq": 1e3, "MBq": 1e6, "GBq": 1e9},
    "kBq": {"pCi": 3.7e-5, "nCi": 0.037, "uCi": 37, "Ci": 3.7e7},
    "uS/cm": {"mS/cm": 1e3, "MS/CM": 1e3, "mS/m": 10, "dS/m": 1e3, "S/m": 1e4, "mmhos/cm": 1e3},
    "mg/kg": {"%": 1e4, "‰": 1e3, "ppm": 1, "ppb": 1e-3, "Mg/Kg": 1, "g/Mg": 1, "UG/MG": 1e3},
    "ug/g": {"% w/w": 1e4, "wt%": 1e4, "% (m/m)": 1e4, "‰ w/w": 1e3, "ppmw": 1, "ppbw": 1e-3},
    "ml/m3": {
        "% v/v": 1e4,
        "Vol.-%": 1e4,
        "% vol": 1e4,
        "‰ v/v": 1e3,
        "ppmv": 1,
        "ppb(v)": 1e-3,
        "pptv": 1e-6,
    },
    "mg/l": {
        "MG/L": 1,
        "Mg/L": 1,
        "MG/M3": 1e-3,
        "Mg/M3": 1e-3,
        "NG/ML": 1e-3,
        "kg/ML": 1,
        "% w/v": 1e4,
        "Mg/m3": 1e6,
    },
    "t/ha": {"Mg/ha": 1, "Mg ha-1": 1, "Mg C ha⁻¹": 1, "kg ha-1": 1e-3, "mg/ha": 1e-9, "MG/M2": 1e-5},
    "l/m2": {"ML/ha": 100},
    "mmol/l": {"mM": 1, "µM": 1e-3, "uM": 1e-3, "nM": 1e-6},
}
LONERS = ["°C", "°F", "pH", "NTU", "FNU", "ppt", "hPa", "dB", "CFU", "MPN", "% sat", "MBQ", "MG/HA"]


@pytest.mark.parametrize("base", DEFINITIONS)
def test_factors(base):
    factors = {text: parse_unit(text).factor_to(parse_unit(base)) for text in DEFINITIONS[base]}
    assert factors == DEFINITIONS[base]


@pytest.mark.parametrize("text", LONERS)
def test_a_unit_that_converts_to_no_other(text):
    others = {*DEFINITIONS, *LONERS} - {text}
    assert [other for other in others if parse_unit(text).factor_to(parse_unit(other))] == []


def test_no_unit_lacks_a_definition():
    texts = [*DEFINITIONS, *LONERS, *(text for multiples in DEFINITIONS.values() for text in multiples)]
    assert {symbol for text in texts for symbol in parse_unit(text).symbol.split("/")} == set(UNIT_SIZES)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *((f"EC_{end}", "uS/cm") for end in ("uS/cm", "uS_cm", "uScm", "us.cm", "umhos_per_cm", "µS/cm")),
        ("EC_dS_m", "dS/m"),
        ("SOC_Mg_ha", "t/ha"),
        ("Total_Mg_mg/L", "mg/l"),
        ("Pb_mg/kg_dw", "mg/kg dry"),
        ("Cs137_MBq_m2", "MBq/m2"),
        ("AS_MG_L", "mg/l"),
        ("CO_ppmv", "ppmv"),
        ("snow_cm", "cm"),
        *((name, "") for name in ("soc_mg_ha", "R_ohm_cm", "roots/cm", "roots_per_cm", "K_S_cm", "Ca/Mg")),
    ],
)
def test_the_unit_at_the_end_of_a_name(name, unit):
    assert parse_unit(split_name(name)[1]) == parse_unit(unit)


def test_the_limit_for_radon_in_air_is_148_becquerels_in_a_cubic_metre():
    """The US action level of 4 pCi/L is published in both units."""
    assert 4 * parse_unit("pCi/L").factor_to(parse_unit("Bq/m3")) == 148
    assert parse_unit("picocuries per liter").factor_to(parse_unit("Bq/l")) == 0.037
