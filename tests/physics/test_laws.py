"""Each law against values worked out by hand, or against an independent formula."""

import numba
import numpy as np
import pytest
from pytest import approx
from support import RESIN, library, max_difference, slab

from mol_hotpress.jit import elementary
from mol_hotpress.model.fem.laws import Laws
from mol_hotpress.model.submodels import cure
from mol_hotpress.physics import energy, gas, mat, sorption, steam
from mol_hotpress.physics.humidity import fill_humidity

PAPER, IAPWS = steam.steam_laws("paper"), steam.steam_laws("iapws")


@pytest.mark.parametrize(
    ("celsius", "steam_table", "excess"),
    [(30, 4247, 0.13), (100, 101418, 0.004), (160, 618230, 0.026)],
)
def test_saturation_pressure_has_its_known_bias(celsius, steam_table, excess):
    assert steam.saturation_pressure(PAPER, celsius) / steam_table - 1 == approx(excess, abs=0.005)
    assert steam.saturation_pressure(PAPER, celsius) == approx(
        10 ** (10.745 - 2141 / (celsius + 273.15))
    )


def test_gas_laws():
    assert 1 / steam.fluidity(PAPER, 100.0, 3e4, 1e5) == approx(2.4209e-5, rel=1e-4)
    assert gas.diffusivity(101325.0, 0.0) == approx(2.2e-5)
    assert gas.diffusivity(202650.0, 273.15) == approx(2.2e-5)
    assert gas.vapor_density(101325.0, 100.0) == approx(0.58789, rel=1e-4)
    assert gas.air_density(101325.0, 20.0) == approx(1.2044, rel=1e-4)
    assert gas.air_pressure(1.2044, 20.0) == approx(101325, rel=1e-4)


def test_conductivity():
    assert mat.conductivity(mat.CONDUCTIVITY, 600) == approx(0.09086)
    assert mat.conductivity_correction(20, 12) == 1
    assert mat.conductivity_correction(120, 2) == approx(0.9023 * 1.1077)


def test_permeability_follows_the_table_and_its_trend():
    at = [425, 475, 625, 875, 450, 975, 325]
    wanted = [64, 40, 11, 2, np.sqrt(64 * 40), 2 * np.exp(-0.80607), 64 * np.exp(0.80607)]
    assert 1e15 * mat.permeability(mat.PERMEABILITY, np.array(at, float)) == approx(
        wanted, rel=1e-5
    )


def test_porosity():
    assert slab().board.porosity(600) == approx(0.58860, rel=1e-4)
    assert slab({"board.fiber_density": 900}).board.porosity(586) == approx(0.35816, rel=1e-4)


def test_heats():
    assert steam.latent_heat(PAPER, 100) == approx(2.263e6)
    assert energy.sorption_heat(10.0) == approx(262401, rel=1e-5)
    assert energy.heat_per_dry_mass(100, 10) == approx(4180 * 0.478)
    sorbed, dry = energy.sorption_heat(10.0), energy.Vapor(0, 0, 0)
    by_t, by_moisture = energy.paper_capacities(PAPER, 100.0, 10.0, sorbed, dry, 600, 0.5)
    carried = energy.carried_enthalpy(energy.FORMS["nigro-storti"], PAPER, 100.0, sorbed)
    assert by_t == approx(600 * 4180 * 0.478 / 1.1)
    assert by_moisture == approx(-6 * 2525401, rel=1e-6)
    assert carried == approx(188000 + 2525401, rel=1e-6)


def test_enthalpy_matches_its_printed_form():
    solid = 600 * (4180 * (26.8 + 5.5 + 10) - (1.176e6 - 262401.07) / 15)
    pores = 0.5 * (0.4 * 2525401.07 + 0.7 * 100500)
    assert energy.enthalpy(PAPER, 100.0, 10.0, 0.4, 0.7, 600, 0.5) == approx(
        solid + pores, rel=1e-8
    )


def test_capacities_are_the_slopes_of_the_enthalpy():
    def vapor(t, moisture):
        return Laws(slab()).pore_gas(t, moisture, 0.0).vapor_density

    def enthalpy(t, moisture):
        return energy.enthalpy(PAPER, t, moisture, vapor(t, moisture), 0.6, 600, 0.5)

    def slopes(f):
        return (f(120.001, 6.0) - f(119.999, 6.0)) / 2e-3, (
            f(120.0, 6.001) - f(120.0, 5.999)
        ) / 2e-3

    gas_state = energy.Vapor(vapor(120.0, 6.0), *slopes(vapor))
    sorbed = energy.sorption_heat(6.0)
    found = energy.conservative_capacities(PAPER, 120.0, 6.0, sorbed, gas_state, 0.6, 600, 0.5)
    assert found == approx(slopes(enthalpy), rel=1e-7)


def test_glass_agrees_with_hailwood_horrobin():
    assert sorption.glass(30.0, 11.0) == approx(0.61, abs=0.005)
    t, h = np.meshgrid(np.linspace(20, 100, 9), np.linspace(0.1, 0.85, 16))
    # Coefficients for wood, as the Wood Handbook gives them.
    w = 349 + 1.29 * t + 0.0135 * t**2
    k = (0.805 + 0.000736 * t - 0.00000273 * t**2) * h
    k1, k2 = 6.27 - 0.00938 * t - 0.000303 * t**2, 1.91 + 0.0407 * t - 0.000293 * t**2
    moisture = (
        1800 / w * (k / (1 - k) + (k1 * k + 2 * k1 * k2 * k**2) / (1 + k1 * k + k1 * k2 * k**2))
    )
    assert (sorption.glass(t, moisture - 0.65) < h).all()
    assert (sorption.glass(t, moisture + 0.65) > h).all()


@pytest.mark.parametrize(("celsius", "moisture"), [(30.0, 11.0), (110.0, 15.0), (180.0, 0.5)])
def test_isotherms_match_their_printed_forms(celsius, moisture):
    kelvin, w = celsius + 273.15, moisture / 100
    scale = 6.12e-4 * kelvin * (1 - kelvin / 647.1) ** 2.43
    glass = 1 - np.exp(-(w ** (1 / (0.0577 * kelvin**0.43))) / scale)
    kappa = 0.0629 * np.exp((377.8934 / kelvin) ** 5.71 / 5.71)
    flooded = 2.49 * (1 + (296.15 - kelvin) / 310)
    tryding = 1 - np.exp(-((w / (kappa * (1 - (w / flooded) ** 3))) ** (1 / 0.5786)))
    assert sorption.glass(celsius, moisture) == approx(glass, rel=1e-7)
    assert sorption.tryding(celsius, moisture) == approx(tryding, rel=1e-7)


def spline_of(isotherm, t, moisture):
    found = np.empty((3, t.size))
    fill_humidity(
        Laws(slab({"model.isotherm": isotherm})).isotherm, t.ravel(), moisture.ravel(), *found
    )
    return found.reshape(3, *t.shape)


@pytest.mark.parametrize(("name", "error"), [("glass", 2e-7), ("tryding", 2e-5)])
def test_the_kernels_spline_follows_each_isotherm(name, error):
    t, moisture = np.meshgrid(np.linspace(-20, 260, 53), np.geomspace(1e-3, 300, 97))
    assert (
        max_difference(spline_of(name, t, moisture)[0], sorption.ISOTHERMS[name](t, moisture))
        < error
    )


@pytest.mark.parametrize("isotherm", ["glass", "tryding", sorption.glass])
def test_isotherm_slopes_hold_on_both_sides_of_dryness_and_beyond_the_table(isotherm):
    t, moisture = np.meshgrid([-15.0, 25.0, 100.0, 200.0], [-0.2, 0.005, 0.05, 4.0, 15.0])
    _, by_t, by_moisture = spline_of(isotherm, t, moisture)
    step = 1e-6
    warmer = spline_of(isotherm, t + step, moisture)[0] - spline_of(isotherm, t - step, moisture)[0]
    wetter = spline_of(isotherm, t, moisture + step)[0] - spline_of(isotherm, t, moisture - step)[0]
    assert by_t == approx(warmer / (2 * step), rel=1e-5, abs=1e-8)
    assert by_moisture == approx(wetter / (2 * step), rel=1e-5, abs=1e-8)
    assert (by_moisture > 0).all()


def test_real_steam_follows_coolprop():
    celsius, coolprop = np.linspace(0.5, 280, 57), library("CoolProp.CoolProp")

    def saturated(name, quality):
        return coolprop.PropsSI(name, "T", celsius + 273.15, "Q", quality, "Water")

    assert max_difference(steam.saturation_pressure(IAPWS, celsius) / saturated("P", 0), 1) < 2e-4
    assert (
        max_difference(
            steam.latent_heat(IAPWS, celsius) / (saturated("H", 1) - saturated("H", 0)), 1
        )
        < 5e-4
    )
    for fluid, vapor_pressure in (("Water", 500.0), ("Air", 0.0)):
        wanted = coolprop.PropsSI("V", "T", celsius + 273.15, "P", 500.0, fluid)
        assert (
            max_difference(1 / steam.fluidity(IAPWS, celsius, vapor_pressure, 500.0) / wanted, 1)
            < 0.02
        )


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_mixtures_viscosity_follows_coolprops_humid_air(share):
    wanted = library("CoolProp.CoolProp").HAPropsSI("mu", "T", 373.15, "P", 101325, "psi_w", share)
    assert 1 / steam.fluidity(IAPWS, 100.0, share * 101325, 101325) == approx(wanted, rel=0.02)


def test_cure_rate_follows_arrhenius():
    kinetics = cure.kinetics_of(slab({"resin": RESIN}).resin)
    assert kinetics.rate == approx(np.log(10) / 60)
    faster = np.exp(70e3 / 8.314 * (1 / 373.15 - 1 / 383.15))
    assert cure.rate_constant(kinetics, 110.0) == approx(kinetics.rate * faster)


def test_compiled_exp_and_log_agree_with_numpy():
    exp, log = elementary.exp, elementary.log
    both = numba.njit(lambda x: (exp(x), log(np.exp(x))))
    x = np.linspace(-150, 150, 20001)
    exponentials, logarithms = np.transpose([both(value) for value in x])
    assert max_difference(exponentials / np.exp(x), 1) < 2e-14
    assert max_difference((logarithms - x) / (1 + np.abs(x)), 0) < 1e-14
