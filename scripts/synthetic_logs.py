"""Write the synthetic logs in ``configs/``. No press recorded them."""

from pathlib import Path

import numpy as np

import mol_hotpress as hp

CONFIGS = Path(__file__).parents[1] / "configs"
PROGRAMME = np.array([[0, 25], [120, 190], [3600, 190], [4200, 40], [7200, 40]])


def write(name: str, note: str, header: str, columns: list[np.ndarray], formats: str) -> None:
    """Write columns under a note and a header."""
    heading = f"# SYNTHETIC: {note}\n{header}"
    np.savetxt(CONFIGS / name, np.column_stack(columns), formats, header=heading, comments="")


def main() -> None:
    """Write a platen log, and a log of core values to fit."""
    random = np.random.default_rng(2001)
    times = np.arange(7201)
    platen = np.interp(times, *PROGRAMME.T) + random.normal(0, 0.3, len(times))
    note = "a programme of ramps and holds with 0.3 K of noise"
    write("synthetic_platen_log.csv", note, "time (s),platen (degC)", [times, platen], "%d,%.2f")

    truth = {"model.permeability_factor": 3, "model.conductivity_factor": 1.2}
    finer = {"mesh.thickness_elements": 60, "mesh.plane_elements": 60, "output.interval": 2}
    run = hp.simulate(hp.load_case("humphrey_air", truth | finer))
    temperature = run.core_temperature + random.normal(0, 0.5, run.time.size)
    gauge = (run.core_gas_pressure - run.ambient_pressure) / 1e3 + random.normal(
        0, 1, run.time.size
    )
    write(
        "synthetic_core_log.csv",
        "humphrey_air with permeability x 3 and conductivity x 1.2; noise 0.5 K and 1 kPa; gauge",
        "time (s),core_temperature (degC),core_gas_pressure (kPa)",
        [run.time, temperature, gauge],
        "%d,%.2f,%.2f",
    )


def write_press_log() -> None:
    """Write the log of a closing press whose sensors have nothing but noise."""
    truth = {"model.permeability_factor": 2, "model.conductivity_factor": 1.1, "mat.strength": 12e6}
    finer = {"mesh.tolerance": 0.05, "output.interval": 2}
    run = hp.simulate(hp.load_case("closing_cycle", truth | finer)).sel(time=slice(0, 184))
    gauge = run.core_gas_pressure - run.ambient_pressure
    clean = np.array([run.core_temperature, gauge / 1e3, run.press_pressure / 1e6])
    noise = np.random.default_rng(2002).standard_normal(clean.shape) * [[0.5], [1], [0.02]]
    write(
        "synthetic_press_log.csv",
        "closing_cycle with permeability x 2 and conductivity x 1.1 and a strength of 12 MPa",
        "time (s),core_temperature (degC),core_gas_pressure (kPag),press_pressure (MPa)",
        [run.time, *(clean + noise)],
        "%d,%.2f,%.2f,%.3f",
    )


def write_machine_log() -> None:
    """Write the tutorial's log, as a testing machine would: travel, force, bias and spikes."""
    truth = {"model.permeability_factor": 2, "model.conductivity_factor": 1.1, "mat.strength": 12e6}
    gaps = [[0, 92], [3, 92], [5, 72], [15, 26], [23, 17.5], [55, 17.5], [75, 16]]
    gaps += [[170, 16], [185, 16.8]]
    press = {"press.gap": [[time, f"{gap} mm"] for time, gap in gaps], "press.mat_height": "72 mm"}
    finer = {"cycle.duration": 185, "mesh.tolerance": 0.05, "output.interval": 0.5}
    case = hp.load_case("closing_cycle", truth | press | finer | {"press.pressure_limit": None})
    run, random = hp.simulate(case), np.random.default_rng(2003)
    clean = [
        92 - 1e3 * run.gap,
        -np.pi * 0.28**2 * run.press_pressure / 1e3,
        run.core_temperature + 2,
        (run.core_gas_pressure - run.ambient_pressure) / 1e3,
    ]
    noise = random.standard_normal((4, run.time.size)) * [[0.003], [4], [0.5], [1]]
    noise[2, random.choice(run.time.size, 5, replace=False)] += random.uniform(10, 40, 5)
    write(
        "synthetic_machine_log.csv",
        "permeability x 2 and conductivity x 1.1 and 12 MPa; TC1 reads 2 K high and has 5 spikes",
        "Time (s),Travel (mm),Force (kN),TC1 (degC),P1 (kPag)",
        [run.time, *(np.array(clean) + noise)],
        "%.1f,%.3f,%.1f,%.2f,%.2f",
    )


def write_tests() -> None:
    """Write a laboratory's results for 40 boards of a line, of which ten are held out."""
    truth = {"modulus": 2.6e9, "strength": 28e6, "bond": 0.95e6, "sanding": 4e-4}
    truth |= {"modulus_exponent": 1.3, "strength_exponent": 1.6, "bond_exponent": 1.8}
    random = np.random.default_rng(2004)
    case = hp.load_case("continuous_line", {"product": truth, "mesh.tolerance": 0.1})
    densities, speeds = random.uniform([580, 11], [760, 15], (40, 2)).round(1).T
    runs = (
        hp.simulate(case.replace({"board.dry_density": density, "line.speed": speed / 60}))
        for density, speed in zip(densities, speeds, strict=True)
    )
    names = ["internal_bond", "bending_modulus", "bending_strength"]
    clean = np.array([run.hotpress.summary()[names].to_dataarray() for run in runs]).T / 1e6
    write(
        "synthetic_tests.csv",
        "continuous_line with 8 % of noise. No board was pressed or tested",
        "board,board.dry_density (kg/m3),line.speed (m/min),internal_bond (MPa),"
        "bending_modulus (MPa),bending_strength (MPa),hold_out",
        [
            np.arange(1, 41),
            densities,
            speeds,
            *clean * random.normal(1, 0.08, clean.shape),
            np.arange(40) >= 30,
        ],
        "%d,%.1f,%.1f,%.3f,%.0f,%.1f,%d",
    )


if __name__ == "__main__":
    main()
    write_press_log()
    write_machine_log()
    write_tests()
