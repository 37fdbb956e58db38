"""Choose where a study runs, and be the pool for a Dask cluster."""

import importlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from time import monotonic
from typing import Any, NamedTuple

from mol_hotpress.errors import HotpressError, InputError, warn
from mol_hotpress.simulation.pool import Outcome, Pool, Processes
from mol_hotpress.version import __version__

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
    def pool(self, runs: int | None = None) -> Iterator[Pool]:
        """Yield a pool for so many runs, or for a study that cannot tell their number."""
        from loky import cpu_count

        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise InputError(
                f"workers = {self.workers!r} is not allowed. Give a whole number from 1 up."
            )
        workers = self.workers or int(cpu_count())
        here = Processes(min(workers, runs or workers), lazy=not (self.workers or runs))
        with (
            _connect(self.scheduler, self.client) as client,
            here if client is None else Cluster(client) as pool,
        ):
            yield pool


def _portable() -> tuple[Callable[[], str], Callable[[bytes], Any]]:
    """Return functions that are sent whole, so that a process without this package can load them.

    The scheduler unpickles every task, and a worker must be able to say what it lacks.
    """

    def version() -> str:
        return str(importlib.import_module("mol_hotpress").__version__)

    def run(packed: bytes) -> Any:
        return pickle.loads(packed)()

    return version, run


def _connect(scheduler: str | None, client: Any) -> Any:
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


class Cluster(Pool):
    """Its workers are checked as they come and go. Dask repeats the jobs of one that it loses."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._checked = set[str]()
        self._idle_since: float | None = None
        self._threads = self._check_workers()
        self._checked_at = monotonic()
        super().__init__(client.get_executor(pure=False))

    def __exit__(self, *_: object) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)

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

    def outcomes(
        self, labels: Sequence[Any], job: Callable[[Any], Callable[[], Any]]
    ) -> Iterator[tuple[Any, Outcome]]:
        """Do as any pool does, but say so if the scheduler is lost."""
        try:
            yield from super().outcomes(labels, job)
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise _lost(error) from None
            raise

    def _window(self) -> int:
        if monotonic() > self._checked_at + 0.9:
            self._threads = self._check_workers()
            self._checked_at = monotonic()
        return 2 * max(self._threads, 2)

    def _submit(self, call: Callable[[], Any]) -> Future[Any]:
        import cloudpickle  # Unlike pickle, it can send the functions of a user's script.

        return self._executor.submit(_portable()[1], cloudpickle.dumps(call))

    def _outcome(self, future: Future[Any], call: Callable[[], Any]) -> Outcome:
        outcome = super()._outcome(future, call)
        if isinstance(outcome, CancelledError):
            raise outcome
        if isinstance(outcome, BaseException):
            self._check_workers()
        return outcome


def _lost(error: BaseException) -> HotpressError:
    return HotpressError(
        f"The Dask scheduler was lost ({type(error).__name__}). Start it again, or leave it out to "
        f"run here. {_HOW_TO_CONTINUE}"
    )
