"""A unit in a header is applied with its factor, refused, or doubted aloud; never dropped."""

import pytest
from hypothesis import given, strategies as st

from mol_hotpress.files.logs.labels import UnusableUnitError, read_label
from mol_hotpress.quantities.units import convert

PSI = 6894.757
#: By the column's unit: headers, and what a reading of 1 then is.
UNDERSTOOD = {
    "Pa": {
        "pressure (0.1 MPa)": 1e5,
        "P [0,01 bar]": 1e3,
        "p / 10^5 Pa": 1e5,
        "P (×10³ Pa)": 1e3,
        "P (x10 kPa)": 1e4,
        "P (1/10 bar)": 1e4,
        "P [bar/10]": 1e4,
        "pressure_0.1MPa": 1e5,
        "Pressure 2 bar": 1e5,
        "P (0-250 bar)": 1e5,
        "PressureMPa": 1e6,
        "p/kPa": 1e3,
        "bar": 1e5,
        "P [mmH2O]": 9.80665,
        "P inH2O": 249.08,
        "Stress N/mm2": 1e6,
        "stress_N_mm2": 1e6,
        "P (lbf per sq in)": PSI,
        "Pressure in psi": PSI,
        "P [bar(g)]": 1e5,
        "P (kPa abs)": 1e3,
        "P [centibar]": 1e3,
        "Core P1 (avg) kPa": 1e3,
    },
    "s": {
        "time (0.1 s)": 0.1,
        "Time [100 ms]": 0.1,
        "time_10ms": 0.01,
        "t/min": 60,
        "Time sec": 1,
        "Time in min": 60,
        "TimeMs": 1e-3,
        "time (0.5 s)": 0.5,
        "Zeit [Min.]": 60,
        "t (h)": 3600,
        "time [1/100 s]": 0.01,
        "Time µs": 1e-6,
        "min": 60,
    },
    "degC": {
        "T (0.1 °C)": 0.1,
        "Platen (180 °C)": 1,
        "Zone 10 °C": 1,
        "Platen °C min": 1,
        "Temp in °C": 1,
        "Platen N (°C)": 1,
        "TC type K [°C]": 1,
        "temp_deg_C": 1,
        "T1_C": 1,
        "platen_K": -272.15,
        "PlatenTempF": -17.222,
        "Platen F (top)": -17.222,
        "T/(°F)": -17.222,
        "Temp (°F, 1 Hz)": -17.222,
        "Temp Rankine": -272.594,
        "°F": -17.222,
    },
    "m^2": {
        "permeability (1e-15 m2)": 1e-15,
        "K [10⁻¹² m²]": 1e-12,
        "k x10^-13 m2": 1e-13,
        "K (µm²)": 1e-12,
        "permeability mD": 9.869e-16,
        "k/(1e-15 m2)": 1e-15,
    },
    "kg/m^3": {
        "rho (10³ kg/m³)": 1e3,
        "density_g_cm3": 1e3,
        "density_kg_m3": 1,
        "rho kg m-3": 1,
        "density lb/ft3": 16.018,
        "density (kg per cubic metre)": 1,
    },
    "W/m/K": {
        "conductivity (mW/(m K))": 1e-3,
        "k W/mK": 1,
        "k (W m-1 K-1)": 1,
        "k (W/m K at 20 °C)": 1,
    },
    "m": {"Gap in mm": 1e-3, "Gap in": 0.0254, "h/mm": 1e-3, "gap (0.01 mm)": 1e-5, "mil": 2.54e-5},
    "%": {"% P/Po": 1, "moisture (% d.b.)": 1, "RH (-)": 100, "u (kg/kg)": 100, "Mass In (%)": 1},
}
REFUSED = {
    "Pa": [
        "Load N",
        "Force kN",
        "Load lbf avg",
        "P (mPa)",
        "P MPa/s",
        "P bar x10",
        "P (x10)",
        "kN",
        "P (x100) [kPa]",
        "P bar (psi)",
        "Pressure mA",
        "P (tenths of a bar)",
        "Load tons",
        "P (pounds per square inch)",
    ],
    "degC": ["platen [mV]", "Platen mV", "rate °C/min", "T (°C x10)", "T (deg)", "Platen (ticks)"],
    "m^2": ["permeability m2/(Pa s)", "permeability m²/Pa·s", "K (m2 Pa-1 s-1)", "K m/s"],
    "m": ["speed mm/min", "speed_mm_s", "Position %"],
    "W/m/K": ["k W/m2K", "k W/(m² K)"],
    "s": ["time (ticks)", "Time mm"],
}
DOUBTED = {
    "Pa": ["Pressure pieze", "P (as on the old dial)"],
    "degC": ["Temp Réaumur", "Platen V", "F sensor F 2"],
    "s": ["Time ticks", "time_frames"],
}
PLAIN = {
    "degC": [
        "platen",
        "Platen Temp",
        "Platen Min",
        "Temp in",
        "Platen (top)",
        "TC 2",
        "No.1",
        "PlatenTop",
        "VarValue",
        "Heizplatte Temperatur",
        "Platen A",
        "Temp (Type K)",
        "T (2)",
        "CH1",
        "T_3mm",
        "T at 8 mm",
        "Core 50%",
    ],
    "s": ["time", "Elapsed time", "X_Value", "Date&Time", "Time (elapsed)", "Time, GMT+01:00"],
    "Pa": ["core_gas_pressure", "press_pressure", "P (gauge)", "P"],
}


def pairs(table):
    return [(header, target) for target, headers in table.items() for header in headers]


@pytest.mark.parametrize(("header", "target"), pairs(UNDERSTOOD))
def test_understood(header, target):
    found = convert(1.0, read_label(header, target).unit, target)
    assert found == pytest.approx(UNDERSTOOD[target][header], rel=1e-4, abs=0)


@pytest.mark.parametrize(("header", "target"), pairs(REFUSED))
def test_refused(header, target):
    with pytest.raises(UnusableUnitError):
        read_label(header, target)


@pytest.mark.parametrize(("header", "target"), pairs(DOUBTED))
def test_doubted(header, target):
    unit, doubt = read_label(header, target)
    assert unit is None
    assert doubt and doubt in header


@pytest.mark.parametrize(("header", "target"), pairs(PLAIN))
def test_a_name_alone_raises_no_doubt(header, target):
    assert read_label(header, target) == (None, "")


@given(
    st.sampled_from(["P", "Core pressure", "press_pressure", "Druck 2"]),
    st.sampled_from(["{} ({})", "{} [{}]", "{} {}", "{}_{}", "{} / {}", "{}, {}", "{} in {}"]),
    st.sampled_from([("", 1), ("0.1 ", 0.1), ("1e3 ", 1e3), ("10^-2 ", 0.01), ("×10² ", 100)]),
    st.sampled_from([("kPa", 1e3), ("bar", 1e5), ("N/mm2", 1e6), ("kN", None), ("bar/s", None)]),
)
def test_any_name_form_factor_and_unit(name, form, factor, unit):
    header = form.format(name, factor[0] + unit[0])
    if unit[1] is None:
        with pytest.raises(UnusableUnitError):
            read_label(header, "Pa")
    else:
        assert convert(1.0, read_label(header, "Pa").unit, "Pa") == pytest.approx(
            factor[1] * unit[1]
        )


@given(st.text("PTxN°CF mks/()[]_-.,^1023e%", max_size=16), st.sampled_from(list(UNDERSTOOD)))
def test_any_text_is_read_or_refused(header, target):
    try:
        unit = read_label(header, target).unit
    except UnusableUnitError as error:
        assert str(error)
    else:
        assert (
            unit is None
            or ":" in unit.name
            or convert(2.0, unit, target) > convert(1.0, unit, target)
        )
