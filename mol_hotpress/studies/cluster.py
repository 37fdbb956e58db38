"""Spread jobs over a Dask cluster."""

import importlib
import pickle
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from time import monotonic
from typing import Any, NamedTuple

from mol_hotpress.errors import HotpressError, InputError, warn
from mol_hotpress.version import __version__

from .workers import Function, Job, Outcomes, Pool, as_completed, worker_count

_CONNECT_TIMEOUT = 10  # s
#: How long to wait for a first worker, or for one to replace the last, in s.
PATIENCE = 30.0
_HOW_TO_CONTINUE = "Then repeat the call. Without overwrite, a sweep or a sample keeps its runs."


class Machines(NamedTuple):
    """Where a study runs: on so many processes here, or on Dask."""

    workers: int | None
    scheduler: str | None
    client: Any

    @contextmanager
    def pool(self) -> Iterator[Pool]:
        """Yield a pool, for a study whose next runs depend on its last ones."""
        worker_count(self.workers)  # A wrong number is refused before any waiting for a cluster.
        with (
            connect(self.scheduler, self.client) as client,
            Pool(self.workers, None if client is None else Cluster(client).run) as pool,
        ):
            yield pool


def _portable() -> tuple[Function, Function]:
    """Return functions that are sent whole, so that a process without this package can load them.

    The scheduler unpickles every task, and a worker must be able to say what it lacks.
    """

    def version() -> str:
        return str(importlib.import_module("mol_hotpress").__version__)

    def run(packed: bytes) -> Any:
        function, arguments = pickle.loads(packed)
        return function(*arguments)

    return version, run


def connect(scheduler: str | None, client: Any) -> Any:
    """Return a context that gives the Dask client to use, or None for this machine."""
    if scheduler is None:
        return nullcontext(client)
    if client is not None:
        raise InputError("Both a scheduler and a client are given. Give one.")
    if find_spec("distributed") is None:
        raise InputError('A scheduler needs Dask. Run `pip install ".[dask]"`.')
    from distributed import Client

    try:
        return Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler}: {error}. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None


class Cluster:
    """A client whose workers are checked at the start, and as they come and go."""

    def __init__(self, client: Any) -> None:
        self._client, self._checked = client, set[str]()
        self._idle_since: float | None = None
        self._threads = self._check_workers()

    def _check_workers(self) -> int:
        """Return the number of threads. Raise if a worker is unfit, or if none comes."""
        try:
            threads = self._client.nthreads()
            new = sorted(threads.keys() - self._checked)
            versions = (
                self._client.run(_portable()[0], workers=new, on_error="return") if new else {}
            )
        except (OSError, RuntimeError, CancelledError) as error:
            raise _lost(error) from None
        for address, version in versions.items():
            if isinstance(version, OSError):  # It has died since it was listed.
                continue
            if version != __version__:
                has = (
                    f"mol-hotpress {version}"
                    if isinstance(version, str)
                    else f"no mol-hotpress ({version})"
                )
                raise InputError(
                    f"The Dask worker at {address} has {has}, and this is {__version__}. Install "
                    f"the same version on every worker. {_HOW_TO_CONTINUE}"
                )
            self._checked.add(address)
        self._idle_since = None if threads else self._while_idle()
        return int(sum(threads.values()))

    def _while_idle(self) -> float:
        # A cluster that starts its own workers may wait in a queue for hours.
        cluster = self._client.cluster
        will_come = bool(getattr(cluster, "plan", None) or getattr(cluster, "_adaptive", None))
        advice = f"Start one with `dask worker {self._client.scheduler.address}`."
        if self._idle_since is None:
            warn(f"The Dask cluster has no workers, so the runs wait. {advice}")
            return monotonic()
        if monotonic() > self._idle_since + PATIENCE and not will_come:
            raise InputError(
                f"The Dask cluster has had no workers for {PATIENCE:g} s. {advice} "
                + _HOW_TO_CONTINUE
            )
        return self._idle_since

    def run(self, function: Function, jobs: Iterator[Job]) -> Outcomes:
        """Run the jobs. Dask repeats those of a worker that it loses."""
        import cloudpickle  # Unlike pickle, it can send the functions of a user's script.

        executor, asked = self._client.get_executor(pure=False), monotonic()

        def window() -> int:
            nonlocal asked
            if monotonic() > asked + 0.9:
                self._threads, asked = self._check_workers(), monotonic()
            return 2 * max(self._threads, 2)

        packed = ((label, (cloudpickle.dumps((function, call)),)) for label, call in jobs)
        try:
            for job, outcome in as_completed(executor, _portable()[1], packed, window):
                if isinstance(outcome, CancelledError):
                    raise outcome
                if isinstance(outcome, BaseException):
                    self._check_workers()
                yield job[0], outcome
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise _lost(error) from None
            raise
        finally:
            if self._client.status == "running":
                executor.shutdown(wait=False)


def _lost(error: BaseException) -> HotpressError:
    return HotpressError(
        f"The Dask scheduler was lost ({type(error).__name__}). Start it again, or leave it out to "
        f"run here. {_HOW_TO_CONTINUE}"
    )
