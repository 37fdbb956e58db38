"""Second order in space: against conduction series, and against a manufactured solution."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import disc, library, max_difference, slab, slope

import mol_hotpress as hp

HALF, RADIUS = 0.0075, 0.01
# A dry mat, and a step so small that conductivity and heat capacity stay as they are.
STEP = 1e-3
CONDUCTIVITY = (1 - 9.77e-3 * 12) * (1 + 1.077e-3 * 10) * (1.172e-2 + 1.319e-4 * 600)
DIFFUSIVITY = CONDUCTIVITY / (600 * 4180 * (0.268 + 0.0011 * 30))


def conduction_series(z, time, biot):
    """Return the share of the step that has arrived (Carslaw and Jaeger, 1959)."""
    roots = np.pi * (np.arange(60) + 0.5)
    if biot is not None:
        roots = np.array(
            [brentq(lambda x: x * np.sin(x) - biot * np.cos(x), b - np.pi / 2, b) for b in roots]
        )
    weights = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    decay = np.exp(-(roots**2) * DIFFUSIVITY * time / HALF**2)
    return 1 - np.cos(np.outer(z / HALF, roots)) @ (weights * decay)


@pytest.mark.parametrize("contact", [None, 40])
def test_conduction_in_a_slab(contact):
    case = slab(
        {
            "board.moisture": 0,
            "model.air": False,
            "platen.temperature": 30 + STEP,
            "platen.heat_transfer_coefficient": contact,
            "cycle.duration": 60,
            "solver.rtol": 1e-12,
        }
    )
    counts, errors = np.array([8, 16, 32]), []
    for count in counts:
        ds = hp.simulate(case.replace({"mesh.thickness_elements": count}))
        exact = conduction_series(ds.z.values, 60, contact and contact * HALF / CONDUCTIVITY)
        errors.append(max_difference((ds.temperature[-1] - 30) / STEP, exact))
    assert slope(1 / counts, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 5e-4


def symbolic_source(t, r, z, temperature, moisture, air, permeability_factor, resistance):
    """Return what the model's equations lack to give these fields. No product code is used."""
    sp = library("sympy")
    T, H, A = sp.symbols("T H A", positive=True)
    K, w = T + 273.15, H / 100
    humidity = 1 - sp.exp(
        -(w ** (1 / (0.0577 * K**0.43))) / (6.12e-4 * K * (1 - K / 647.1) ** 2.43)
    )
    vapor_pressure = humidity * 10 ** (10.745 - 2141 / K)
    vapor, pressure = vapor_pressure / (8314 / 18 * K), vapor_pressure + A * 8314 / 28.97 * K
    porosity = 1 - 625 * (1 / 1500 + 0.085 / 1100) / 1.085
    latent, sorption = 2.511e6 - 2480 * T, 1.176e6 * sp.exp(-0.15 * H)
    enthalpy = 625 * (4180 * (0.268 * T + 0.00055 * T**2 + w * T) - (1.176e6 - sorption) / 15)
    enthalpy += porosity * (vapor * (latent + sorption) + A * 1005 * T)
    conductivity = (
        (1 + 9.77e-3 * (H - 12)) * (1 + 1.077e-3 * (T - 20)) * (1.172e-2 + 1.319e-4 * 625)
    )
    mobility = permeability_factor * 11e-15 * (T + 3211) / (1.112e-5 * K**1.5)
    diffusion = (
        (1 / resistance if resistance else porosity) * 2.2e-5 * 101325 / pressure * K / 273.15
    )
    fields = {T: temperature, H: moisture, A: air}

    def along(expression, x):
        through_fields = sum(expression.diff(s) * field.diff(x) for s, field in fields.items())
        return expression.diff(x) + through_fields

    inflow = sp.zeros(3, 1)
    for x, measure, permeable, conductive in ((z, 1, 1, 1), (r, r, 59, 1.5)):
        velocity = -permeable * mobility * along(pressure, x)
        jv, ja = (density * velocity - diffusion * along(density, x) for density in (vapor, A))
        heat = -conductive * conductivity * along(T, x) + jv * (4180 * T + latent) + ja * 1005 * T
        inflow -= sp.Matrix([along(measure * flux, x) / measure for flux in (heat, jv, ja)])
    parts = [*inflow, enthalpy.diff(T), enthalpy.diff(H), enthalpy.diff(A)]
    parts += [pressure.diff(each) for each in fields]
    evaluate = sp.lambdify((t, r, z, T, H, A), parts, cse=True)

    def lacking(changes, *arguments):
        """Return the rates of T, H and the pressure that give some `changes` of T, H and A."""
        heat, water, gas, by_t, by_moisture, by_air, *slopes = evaluate(*arguments)
        wetting, airing = water / 6.25, gas / porosity
        warming = (heat - by_moisture * wetting - by_air * airing) / by_t
        source = np.array(changes) - [warming, wetting, airing]
        return np.array([*source[:2], (source * slopes).sum(axis=0)])

    return lacking


@cache
def manufactured(resistance):
    """Return a solution and its source. It rests at the ambient state on the edge and platen."""
    sp = library("sympy")
    t, r, z = sp.symbols("t r z")
    hump = sp.sin(t / 20) * sp.cos(sp.pi * r / (2 * RADIUS)) ** 2
    wave = sp.cos(sp.pi * z / HALF)
    air = (101325 - 0.65 * 10 ** (10.745 - 2141 / 303.15)) / (8314 / 28.97 * 303.15)
    scale = 6.12e-4 * 303.15 * (1 - 303.15 / 647.1) ** 2.43
    moisture = 100 * (-np.log(0.35) * scale) ** (0.0577 * 303.15**0.43)
    fields = [30 + 10 * hump * (1 + wave), moisture + hump * (2 - wave), air + 0.05 * hump * wave]
    lacking = symbolic_source(t, r, z, *fields, 0.01 / (resistance or 1), resistance)
    exact = sp.lambdify((t, r, z), fields)
    change = sp.lambdify((t, r, z), [field.diff(t) for field in fields])
    return exact, lambda *at: lacking(change(*at), *at, *exact(*at)), moisture


def manufactured_errors(resistance, count, quadrature):
    exact, source, moisture = manufactured(resistance)
    changes = {
        "board.radius": RADIUS,
        "board.dry_density": 625,
        "board.moisture": moisture,
        "platen.temperature": 30,
        "model.vapor_resistance": resistance,
        "model.permeability_factor": 0.01 / (resistance or 1),  # This keeps the Péclet number low.
        "mesh": {"thickness_elements": count, "plane_elements": count, "quadrature": quadrature},
    }
    system = hp.discretize(disc(changes))
    z, r = np.meshgrid(system.coords["z"], np.maximum(system.coords["r"], 1e-9), indexing="ij")
    names, entries = ["temperature", "moisture_content", "gauge_pressure"], system.unknowns
    nodes = (np.searchsorted(system.coords[axis], entries[axis]) for axis in "zr")
    places = ([names.index(name) for name in entries["name"].values], *nodes)
    solution = solve_ivp(
        lambda t, u: system.rhs(t, u) + source(t, r, z)[places],
        (0, 20),
        system.initial_state,
        "BDF",
        jac=system.jacobian,
        rtol=1e-7,
        atol=1e-7 * system.scale,
    )
    fields = system.fields(20, solution.y[:, -1])
    found = np.array([fields[name] for name in ("temperature", "moisture_content", "air_density")])
    volume = r * np.gradient(r, axis=1) * np.gradient(z, axis=0)
    return np.sqrt(((found - exact(20, r, z)) ** 2 * volume).sum(axis=(1, 2)) / volume.sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quadrature", "resistance"), [("lobatto", None), ("gauss", None), ("lobatto", 12)]
)
def test_manufactured_solution_of_the_coupled_axisymmetric_system(quadrature, resistance):
    counts = np.array([24, 48])
    errors = np.array([manufactured_errors(resistance, n, quadrature) for n in counts])
    assert slope(1 / counts, errors) == pytest.approx([2, 2, 2], abs=0.2 if resistance else 0.15)
    assert (errors[-1] < [3e-3, 1e-4, 6e-5]).all()


@pytest.mark.parametrize(("shape", "axis"), [(slab, "thickness"), (disc, "plane")])
def test_a_film_and_a_heat_of_cure_keep_the_order(shape, axis):
    resin = {"cure_time": 30, "activation_energy": 4e4, "heat_of_reaction": 2e5}
    case = shape({"material": "mdf", "resin": resin, "solver.rtol": 1e-7, "cycle.duration": 100})
    case = case.replace({"vent": [{"start": 0, "end": 100}]} if shape is slab else {})
    case = case.replace({"board.radius": RADIUS, "platen.temperature": 70} if shape is disc else {})
    counts, names = np.array([12, 24, 48]), ["core_temperature", "water_lost"]
    runs = [hp.simulate(case.replace({f"mesh.{axis}_elements": count})) for count in counts]
    changes = abs(np.diff([[ds[name][-1] for name in names] for ds in runs], axis=0))
    assert slope(1 / counts[:-1], changes) == pytest.approx([2, 2], abs=0.2)
