"""Sample uncertain keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.case import Case, CaseLike
from mol_hotpress.case.case import lasting, output_times
from mol_hotpress.files.storage.files import PathLike
from mol_hotpress.results.variables import describe, identity
from mol_hotpress.simulation import PhysicsLike, Progress, with_physics

from ..batch import run_batch
from ..cluster import Machines
from ..limits import describe_limits, read_limits
from ..parameters import as_mapping, changed, changes_for, describe_parameters
from ..plan import Plan
from ..sampling import check_sample, draw, read_fit
from .dataset import OWN, analyse


def uncertainty(
    case: CaseLike,
    vary: Mapping[str, Any] | None = None,
    store: PathLike | None = None,
    *,
    fit: xr.Dataset | PathLike | None = None,
    limits: Mapping[str, Any] | None = None,
    samples: int = 256,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    physics: PhysicsLike = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run a quasi-random sample of uncertain keys, and rank them by their effect.

    Parameters
    ----------
    case : Case, str or path
    vary : mapping, optional
        The lowest and highest value of each key. It is drawn evenly between them or, if they are
        a factor of ten apart or more, evenly in its logarithm. Temperatures, percentages and
        moments of the cycle are always drawn evenly. In place of that pair, give any distribution
        of ``scipy.stats``, or a normal one as in ``"60+-5"``.
    store : str or path, optional
        A zarr store to fill in. If it holds this same study, unfinished, the study goes on.
    fit : xarray.Dataset, str or path, optional
        A fit, whose keys are drawn from its covariance, within its bounds.
    limits : mapping, optional
        The lowest and highest allowed for values of the summary. Either may be None.
    samples : int
        The number of runs. A power of two covers the ranges most evenly.
    seed : int
        Of the sequence's scrambling. It is kept in the result's attributes.
    workers, scheduler, client, physics, overwrite, progress
        As for `sweep`.

    Returns
    -------
    xarray.Dataset
        Each run's summary and core histories along ``sample``; their quantiles and bands; the
        ``blow_probability`` with its interval; and each key's ``variance_share``. A quantile that
        falls among runs in which a time never comes is infinite. With `limits` it also holds
        ``chance_within_limits``, with its interval.

    Examples
    --------
    >>> study = hp.uncertainty("humphrey_air", {"board.moisture": "11+-1"}, samples=8)
    >>> median = study.time_to_100_quantiles.sel(quantile=0.5)
    """
    case = with_physics(case, physics, is_lasting=store is not None)
    fitted = read_fit(fit, case)
    check_sample(samples, seed)
    sides = read_limits(case, as_mapping("limits", limits))
    draws, longest = draw(case, as_mapping("vary", vary), fitted, int(samples), int(seed)), [0.0]

    def inspect(index: tuple[int, ...], each: Case) -> None:
        longest[0] = max(longest[0], each.cycle.duration)

    plan = Plan(
        "uncertainty",
        case,
        {"sample": int(samples)},
        lambda i: changes_for(draws.parameters, draws.values[i]),
        False,
        inspect,
        may_fail=True,
    )
    whole = case if longest[0] == case.cycle.duration else changed(case, lasting(case, longest[0]))
    labels = describe_parameters(draws.parameters).assign(
        sample=("sample", np.arange(samples), describe("sample", OWN)),
        time=("time", output_times(whole), describe("time")),
        sampled_value=(("sample", "parameter"), draws.values, describe("sampled_value", OWN)),
        distribution=("parameter", np.array(draws.sources, object), describe("distribution", OWN)),
    )
    for parameter, values in zip(draws.parameters, draws.values.T, strict=True):
        labels[parameter.key.replace(".", "_")] = ("sample", values, parameter.attrs)
    labels = labels.merge(describe_limits(sides))
    labels.attrs = identity("uncertainty", case) | {
        "seed": int(seed),
        "independent": int(draws.are_independent),
    }
    return run_batch(
        plan, labels, store, Machines(workers, scheduler, client), overwrite, progress, analyse
    )
