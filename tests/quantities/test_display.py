import math

import pytest
from hypothesis import given, strategies as st

from mol_hotpress.quantities.display import digits, digits_to_tell_apart, with_unit
from mol_hotpress.quantities.units import as_written, parse


@pytest.mark.parametrize(
    ("value", "units", "text"),
    [
        (1.1692e7, "Pa", "11.7 MPa"),
        (40000, "Pa", "40 kPa"),
        (-120, "Pa", "-0.12 kPa"),
        (0.016, "m", "16 mm"),
        (2.44, "m", "2.44 m"),
        (135.43, "s", "135.4 s"),
        (86400, "s", "24 h"),
        (187.26, "degC", "187.3 °C"),
        (1523.4, "W m-2 K-1", "1523 W/(m² K)"),
        (0.02, "K-1", "0.02 1/K"),
        (80e3, "J mol-1", "80 kJ/mol"),
        (1.234e-13, "m2", "1.23e-13 m²"),
        (-0.0, "percent", "0 %"),
        (0.99996, "1", "1"),
        (3, "mg/(100 g)", "3 mg/(100 g)"),
        (math.nan, "Pa", "-"),
    ],
)
def test_an_engineers_units_and_digits(value, units, text):
    assert with_unit(value, units) == text


@given(
    st.floats(1e-9, 1e9),
    st.sampled_from(["Pa", "m", "s", "degC", "kg m-3", "W m-2 K-1", "J mol-1", "J m-3 K-1", "m2"]),
)
def test_what_is_shown_can_be_typed_back(value, units):
    assert parse(with_unit(value, units), as_written(units)) == pytest.approx(value, rel=5e-3)


def test_the_ends_of_a_narrow_interval_differ():
    ends = 1.10312, 1.10388
    assert [digits(end, digits_to_tell_apart(*ends)) for end in ends] == ["1.10312", "1.10388"]
    assert digits_to_tell_apart(0, math.inf) == digits_to_tell_apart(5, 5) == 3
