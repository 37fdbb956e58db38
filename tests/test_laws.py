"""Each law against values worked out by hand, or against an independent formula."""

import numba
import numpy as np
import pytest
from pytest import approx
from support import gap, slab

from mol_hotpress.physics import elementary, energy, gas, mat, resin, sorption
from mol_hotpress.physics.pores import pore_gas


@pytest.mark.parametrize(
    ("celsius", "steam_table", "excess"),
    [(30, 4247, 0.13), (100, 101418, 0.004), (160, 618230, 0.026)],
)
def test_saturation_pressure_has_its_known_bias(celsius, steam_table, excess):
    assert gas.saturation_pressure(celsius) / steam_table - 1 == approx(excess, abs=0.005)
    assert gas.saturation_pressure(celsius) == approx(10 ** (10.745 - 2141 / (celsius + 273.15)))


def test_gas_laws():
    assert 1 / gas.fluidity(100.0) == approx(2.4209e-5, rel=1e-4)
    assert gas.diffusivity(101325.0, 0.0) == approx(2.2e-5)
    assert gas.diffusivity(202650.0, 273.15) == approx(2.2e-5)
    assert gas.vapor_density(101325.0, 100.0) == approx(0.58789, rel=1e-4)
    assert gas.air_density(101325.0, 20.0) == approx(1.2044, rel=1e-4)
    assert gas.air_pressure(1.2044, 20.0) == approx(101325, rel=1e-4)


def test_conductivity():
    assert mat.reference_conductivity(600) == approx(0.09086)
    assert mat.conductivity_correction(20, 12) == 1
    assert mat.conductivity_correction(120, 2) == approx(0.9023 * 1.1077)


def test_permeability_follows_the_table_and_its_trend():
    at = [425, 475, 625, 875, 450, 975, 325]
    wanted = [64, 40, 11, 2, np.sqrt(64 * 40), 2 * np.exp(-0.80607), 64 * np.exp(0.80607)]
    assert 1e15 * mat.permeability(np.array(at, float)) == approx(wanted)


def test_porosity():
    assert slab().board.porosity(600) == approx(0.58860, rel=1e-4)
    assert slab({"board.fiber_density": 900}).board.porosity(586) == approx(0.35816, rel=1e-4)


def test_heats():
    assert energy.latent_heat(100) == approx(2.263e6)
    assert energy.sorption_heat(10.0) == approx(262401, rel=1e-5)
    assert energy.heat_per_dry_mass(100, 10) == approx(4180 * 0.478)
    by_t, by_moisture, carried = energy.paper_form(100.0, 10.0, (0, 0, 0), 600, 0.5)
    assert by_t == approx(600 * 4180 * 0.478 / 1.1)
    assert by_moisture == approx(-6 * 2525401, rel=1e-6)
    assert carried == approx(188000 + 2525401, rel=1e-6)


def test_enthalpy_matches_its_printed_form():
    solid = 600 * (4180 * (26.8 + 5.5 + 10) - (1.176e6 - 262401.07) / 15)
    pores = 0.5 * (0.4 * 2525401.07 + 0.7 * 100500)
    assert energy.enthalpy(100.0, 10.0, 0.4, 0.7, 600, 0.5) == approx(solid + pores, rel=1e-8)


def test_capacities_are_the_slopes_of_the_enthalpy():
    def vapor(t, moisture):
        return pore_gas("glass", t, moisture, 0.0).vapor_density

    def enthalpy(t, moisture):
        return energy.enthalpy(t, moisture, vapor(t, moisture), 0.6, 600, 0.5)

    def slopes(f):
        return (f(120.001, 6.0) - f(119.999, 6.0)) / 2e-3, (
            f(120.0, 6.001) - f(120.0, 5.999)
        ) / 2e-3

    found = energy.conservative_form(120.0, 6.0, (vapor(120.0, 6.0), *slopes(vapor)), 0.6, 600, 0.5)
    assert found[:2] == approx(slopes(enthalpy), rel=1e-7)


def test_glass_agrees_with_hailwood_horrobin():
    assert sorption.glass(30.0, 11.0)[0] == approx(0.61, abs=0.005)
    t, h = np.meshgrid(np.linspace(20, 100, 9), np.linspace(0.1, 0.85, 16))
    # Coefficients for wood, as the Wood Handbook gives them.
    w = 349 + 1.29 * t + 0.0135 * t**2
    k = (0.805 + 0.000736 * t - 0.00000273 * t**2) * h
    k1, k2 = 6.27 - 0.00938 * t - 0.000303 * t**2, 1.91 + 0.0407 * t - 0.000293 * t**2
    moisture = (
        1800 / w * (k / (1 - k) + (k1 * k + 2 * k1 * k2 * k**2) / (1 + k1 * k + k1 * k2 * k**2))
    )
    assert (sorption.glass(t, moisture - 0.65)[0] < h).all()
    assert (sorption.glass(t, moisture + 0.65)[0] > h).all()


@pytest.mark.parametrize(("celsius", "moisture"), [(30.0, 11.0), (110.0, 15.0), (180.0, 0.5)])
def test_isotherms_match_their_printed_forms(celsius, moisture):
    kelvin, w = celsius + 273.15, moisture / 100
    scale = 6.12e-4 * kelvin * (1 - kelvin / 647.1) ** 2.43
    glass = 1 - np.exp(-(w ** (1 / (0.0577 * kelvin**0.43))) / scale)
    kappa = 0.0629 * np.exp((377.8934 / kelvin) ** 5.71 / 5.71)
    flooded = 2.49 * (1 + (296.15 - kelvin) / 310)
    tryding = 1 - np.exp(-((w / (kappa * (1 - (w / flooded) ** 3))) ** (1 / 0.5786)))
    assert sorption.glass(celsius, moisture)[0] == approx(glass, rel=1e-7)
    assert sorption.tryding(celsius, moisture)[0] == approx(tryding, rel=1e-7)


@pytest.mark.parametrize("isotherm", sorption.ISOTHERMS.values())
def test_isotherm_slopes_hold_on_both_sides_of_dryness(isotherm):
    t, moisture = np.meshgrid([25.0, 100.0, 200.0], [-0.2, 0.05, 4.0, 15.0])
    _, by_t, by_moisture = isotherm(t, moisture)
    step = 1e-5
    warmer = isotherm(t + step, moisture)[0] - isotherm(t - step, moisture)[0]
    wetter = isotherm(t, moisture + step)[0] - isotherm(t, moisture - step)[0]
    assert by_t == approx(warmer / (2 * step), rel=1e-5, abs=1e-10)
    assert by_moisture == approx(wetter / (2 * step), rel=1e-5, abs=1e-10)
    assert (by_moisture > 0).all()


def test_cure_rate_follows_arrhenius():
    rate = resin.reference_rate(60, 1)
    assert rate == approx(np.log(10) / 60)
    faster = np.exp(70e3 / 8.314 * (1 / 373.15 - 1 / 383.15))
    assert resin.cure_rate(0.5, 110.0, rate, 100.0, 70e3, 1.0) == approx(0.5 * rate * faster)


def test_compiled_exp_and_log_agree_with_numpy():
    exp, log = elementary.exp, elementary.log
    both = numba.njit(lambda x: (exp(x), log(np.exp(x))))
    x = np.linspace(-150, 150, 20001)
    exponentials, logarithms = np.transpose([both(value) for value in x])
    assert gap(exponentials / np.exp(x), 1) < 2e-14
    assert gap((logarithms - x) / (1 + np.abs(x)), 0) < 1e-14
