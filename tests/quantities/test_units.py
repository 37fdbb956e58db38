"""What engineers write is read as they mean it."""

import re

import pytest
from support import ROOT, STEAM, slab

import mol_hotpress as hp
from mol_hotpress.case.fields import value_at
from mol_hotpress.quantities.units import (
    _COMMON,
    _SPELLINGS,
    Quantity,
    Unit,
    _registry,
    convert,
    converts,
    parse,
)

EXAMPLE = ROOT / "configs/sealed_slab.toml"


@pytest.mark.parametrize(
    ("key", "text", "wanted"),
    [
        ("board.thickness", "1-1/2 in", 0.0381),
        ("board.thickness", "3/4 in", 0.01905),
        ("cycle.blow_limit", "10 psig", 68947.6),
        ("cycle.blow_limit", "0.8 barg", 8e4),
        ("ambient.pressure", "95 kpa", 95e3),
        ("platen.heat_transfer_coefficient", "900 W/m2K", 900),
        ("platen.heat_transfer_coefficient", "900 W/(m^2 degC)", 900),
        ("platen.heat_transfer_coefficient", "100 BTU/(h ft^2 degF)", 567.826),
        ("mesh.tolerance", "0.5 degC", 0.5),
        ("mesh.tolerance", "0.9 °F", 0.5),
        ("board.temperature", "300 K", 26.85),
    ],
)
def test_spellings(key, text, wanted):
    assert value_at(slab({key: text}), key) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("name", _SPELLINGS)
def test_every_spelling_leads_to_a_unit_that_pint_knows(name):
    assert convert(2.0, Unit(name), f"({name})") == pytest.approx(2)


@pytest.mark.parametrize("name", [name for row in _COMMON.values() for name in row])
def test_the_common_units_are_what_pint_has_them_be(name):
    quantity = _registry().Quantity(2.0, name)
    for target in _COMMON:
        assert converts(Unit(name), target) == quantity.is_compatible_with(target)
        if quantity.is_compatible_with(target):
            assert convert(2.0, Unit(name), target) == pytest.approx(quantity.m_as(target), 1e-15)


def test_a_speed():
    assert slab({"line": {"speed": "30 m/min", "length": 40}, "cycle": {}}).line.speed == 0.5


@pytest.mark.parametrize("text", ["0.5 degC", "0.5 °C", "0.9 degF", "0.5 K"])
def test_a_difference_of_temperature_takes_no_offset(text):
    assert Quantity("K", 0, 1e3).read(text) == pytest.approx(0.5)


def test_a_gauge_unit_on_an_absolute_key_gains_the_atmosphere_or_is_refused():
    assert slab({"steam": [STEAM | {"pressure": "1 barg"}]}).steam[0].pressure == 201325
    with pytest.raises(hp.InputError, match="gauge"):
        slab({"ambient.pressure": "1 barg"})


def test_a_stray_byte_spoils_no_unit(tmp_path):
    text = re.sub(r"temperature = 25", 'temperature = "77 °F"', EXAMPLE.read_text("utf-8"))
    (tmp_path / "case.toml").write_bytes(b"# \xe0\n" + text.encode())
    assert "°F" in text
    assert hp.load_case(tmp_path / "case.toml").board.temperature == 25


@pytest.mark.parametrize(
    ("text", "unit", "wanted"),
    [
        ("0.01 MW/m2K", "W/m^2/K", 1e4),
        ("10 mW/m2K", "W/m^2/K", 0.01),
        ("1 Ms", "s", 1e6),
        ("1 Mm", "m", 1e6),
        ("1 MM", "m", 1e-3),
        ("1 Mbar", "Pa", 1e11),
        ("1 mN", "N", 1e-3),
        ("1 MN", "N", 1e6),
        ("1 Mpa", "Pa", 1e6),
        ("0.7 t/m3", "kg/m^3", 700),
    ],
)
def test_mega_is_not_milli(text, unit, wanted):
    assert parse(text, unit) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("text", ["0.7 tons/m3", "0.7 Ton/m³"])
def test_a_ton_is_refused(text):
    with pytest.raises(hp.InputError, match="write t for 1000 kg"):
        slab({"board.dry_density": text})


def test_a_stop_that_was_passed_too_early_says_so():
    ds = hp.simulate(slab({"cycle.stop_when": {"core_temperature": 60, "after": 150}}))
    assert "core_temperature had passed its value" in ds.attrs["reason"]
    assert "never met" not in ds.attrs["reason"]
