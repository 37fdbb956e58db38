"""Random presses: that `mesh.tolerance` keeps its word, and that every error bar holds."""

from collections import defaultdict
from functools import cache, partial
from itertools import count, islice, product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import mol_hotpress as hp
from mol_hotpress.errors import already_warned

from .boards import as_unloaded, material_of, usual_board
from .measuring import header, row
from .surveys import in_parallel

#: The bars were shaped on seeds below this one, so the survey's figures are from unseen boards.
FIRST_SEED = 40_000
#: Any constants serve, since the strengths and their errors are in proportion to them.
_PRODUCT = {"product": {"sanding": 3e-4, "modulus": 3e9, "strength": 3e7, "bond": 1e6}}


class Group(NamedTuple):
    """Boards with so many axes in the plane, their tolerances in K, and their references' meshes.

    The reference refines to `thickness` elements with `few` in the plane, and to `plane` elements
    with `layers` through the thickness.
    """

    axes: int
    boards: int
    tolerances: tuple[float, ...]
    thickness: int
    few: int = 1
    plane: int = 1
    layers: int = 1


GROUPS = {
    "Slabs": Group(0, 80, (0.5, 0.1, 0.02), 512),
    "Discs and strips": Group(1, 40, (0.5, 0.2), 144, 12, 96, 24),
    "Rectangles": Group(2, 6, (0.5,), 96, 6, 24, 12),
}


def reference_runs(case: hp.Case, group: Group) -> list[tuple[float, xr.Dataset]]:
    """Return runs on fine meshes of fixed grading, with the weights that extrapolate from them.

    In the plane those remove an error of first order too, which a front of air leaves.
    """

    @cache
    def run(thickness: int, plane: int) -> xr.Dataset:
        mesh = {"thickness_elements": thickness, "plane_elements": plane}
        mesh |= {"thickness_grading": 8, "core_grading": 3, "plane_grading": 16}
        return hp.simulate(case.replace({"mesh": mesh, "solver.rtol": 1e-6}))

    finest = group.thickness
    fine, coarse = (run(count, group.few).core_temperature for count in (finest, finest // 2))
    if abs(fine - coarse).max() > min(group.tolerances):  # It would not be fine enough to judge.
        finest *= 2
    meshes = [(4 / 3, finest, group.few), (-1 / 3, finest // 2, group.few)]
    if group.axes:
        in_plane = (8 / 3, group.plane), (-2, group.plane // 2), (1 / 3, group.plane // 4)
        meshes += [(weight, group.layers, plane) for weight, plane in (*in_plane, (-1, group.few))]
    return [(weight, run(thickness, plane)) for weight, thickness, plane in meshes]


def errors_and_bars(ds: xr.Dataset, runs: list[tuple[float, xr.Dataset]]) -> dict[str, Any]:
    """Return the true error and the bar of each history, at each time, and of each summary value.

    A value that only one of the run and its reference has is infinitely wrong.
    """
    found, summary = {}, ds.hotpress.summary()
    exact = sum(weight * run.hotpress.summary() for weight, run in runs)
    for name in exact.data_vars:
        value, wanted, bar = (
            each.item() for each in (summary[name], exact[name], summary[f"{name}_error"])
        )
        if not name.startswith("largest_") and not np.isnan([value, wanted]).all():
            found[name] = np.array([[np.nan_to_num(abs(value - wanted), nan=np.inf)], [bar]])
    shared = min(
        each.sizes["time"] - (each.attrs["status"] == "stopped")
        for each in (ds, *(run for _, run in runs))
    )
    for name in ds.data_vars:
        if f"{name}_error" in ds and ds[name].dims == ("time",):
            wanted = sum(weight * run[name].values[1:shared] for weight, run in runs)
            pair = abs(ds[name].values[1:shared] - wanted), ds[f"{name}_error"].values[1:shared]
            found[f"{name}(t)"] = np.array(pair)
    return found


def _judge(group: Group, seed: int) -> list[dict[str, Any]]:
    with already_warned():
        case = as_unloaded(seed, usual_board(seed, material_of(seed))).replace(_PRODUCT)
        runs = reference_runs(case, group)
        return [
            errors_and_bars(hp.simulate(case.replace({"mesh.tolerance": each})), runs)
            for each in group.tolerances
        ]


def seeds_of(group: Group, first: int) -> list[int]:
    """Return the first seeds whose boards belong to a group.

    Only slabs may be steamed: with an edge, one reference would take longer than all the rest.
    """

    def belongs(seed: int) -> bool:
        case = usual_board(seed, material_of(seed))
        return case.board.plane_axes == group.axes and not (group.axes and case.steam)

    return list(islice(filter(belongs, count(first)), group.boards))


def print_bars(results: dict[str, list[dict[str, Any]]]) -> None:
    """Print how often each value's bar holds: in all, and for each material."""
    header("Value", "Runs", "Within its bar (%)", *results, "Median bar over error")
    shares: Any = defaultdict(lambda: defaultdict(list))
    ratios = defaultdict(list)
    for group, runs in results.items():
        for name, (errors, bars) in (item for run in runs for item in run.items()):
            rounding = 1e-9
            shares[name][group].append(np.mean(errors <= bars + rounding) if len(errors) else 1.0)
            ratios[name] += list(bars[errors > rounding] / errors[errors > rounding])
    for name, own in shares.items():
        every = [share for each in own.values() for share in each]
        held = (
            round(100 * np.mean(each)) if each else ""
            for each in (every, *(own[g] for g in results))
        )
        row(f"`{name}`", len(every), *held, np.nanmedian(ratios[name]) if ratios[name] else "")


def survey() -> None:
    """Print the true errors of `mesh.tolerance` on usual boards, against their bars."""
    header(
        "Boards", "Material", "Count", "Tolerance (K)", "Core within it", "Largest error over it"
    )
    results = defaultdict(list)
    for (name, group), material in product(GROUPS.items(), ("paper", "mdf")):
        seeds = [seed for seed in seeds_of(group, FIRST_SEED) if material_of(seed) == material]
        boards = in_parallel(partial(_judge, group), seeds)
        for wanted, runs in zip(group.tolerances, zip(*boards, strict=True), strict=True):
            errors = np.array([run["core_temperature(t)"][0].max(initial=0) for run in runs])
            held = np.sum(errors <= wanted)
            row(name, f"`{material}`", len(seeds), wanted, held, errors.max() / wanted)
        results[f"`{material}`"] += [run for board in boards for run in board]
    print()
    print_bars(results)
