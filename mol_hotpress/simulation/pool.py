"""One way to run jobs: in this thread, in other threads, in other processes or on a cluster."""

import signal
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, Self, TypeAlias

from mol_hotpress.errors import HotpressError
from mol_hotpress.jit.waiting import work_clock

#: A job's result, or the exception that has ended it.
Outcome: TypeAlias = Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START_UP = 3.0  # s that new workers take to import and load the kernels


class Pool:
    """Runs labelled jobs on an executor or, with none, at once. No worker outlives its context.

    Attributes
    ----------
    running : dict
        The future and the call of each job that has started, and has not been collected.
    """

    def __init__(self, executor: Any = None) -> None:
        self._executor = executor
        self.running: dict[Any, tuple[Future[Any], Callable[[], Any]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._executor:
            self._executor.shutdown()

    def start(self, label: Hashable, call: Callable[[], Any]) -> None:
        """Start a job."""
        self.running[label] = self._submit(call), call

    def collect(self, labels: Iterable[Hashable], timeout: float) -> list[tuple[Any, Outcome]]:
        """Wait up to so many s for one of some jobs, and return those that have ended."""
        futures = {self.running[label][0]: label for label in labels}
        ended = [futures[each] for each in wait(futures, timeout, FIRST_COMPLETED).done]
        return [(label, self._outcome(*self.running.pop(label))) for label in ended]

    def discard(self, label: Hashable) -> None:
        """Forget a job. One that has begun is waited for."""
        future, _ = self.running.pop(label)
        if not future.cancel():
            wait([future])

    def outcomes(
        self, labels: Sequence[Any], job: Callable[[Any], Callable[[], Any]]
    ) -> Iterator[tuple[Any, Outcome]]:
        """Yield each label with its job's outcome, as they end. Few jobs exist at a time."""
        waiting = deque(labels)
        while waiting or self.running:
            window = self._window()
            while waiting and len(self.running) < window:
                label = waiting.popleft()
                self.start(label, job(label))
            yield from self.collect(self.running, timeout=1.0)

    def results(self, calls: Sequence[Callable[[], Any]]) -> Iterator[Outcome]:
        """Yield the outcomes of some calls, in their order."""
        early = {}
        turn = 0
        for number, outcome in self.outcomes(range(len(calls)), calls.__getitem__):
            early[number] = outcome
            while turn in early:
                yield early.pop(turn)
                turn += 1

    def _window(self) -> int:
        """Return how many jobs may be out. This is asked at least once a second, and may raise."""
        return 1

    def _submit(self, call: Callable[[], Any]) -> Future[Any]:
        return self._executor.submit(call) if self._executor else _at_once(call)

    def _outcome(self, future: Future[Any], call: Callable[[], Any]) -> Outcome:
        return future.exception() or future.result()


def _at_once(call: Callable[[], Any]) -> Future[Any]:
    """Make a call here. An exception that no input explains keeps its traceback."""
    future: Future[Any] = Future()
    try:
        future.set_result(call())
    except (HotpressError, MemoryError) as error:
        future.set_exception(error)
    return future


class Processes(Pool):
    """So many worker processes. If they are `lazy`, they start once the work would repay that."""

    def __init__(self, workers: int, lazy: bool = False) -> None:
        super().__init__()
        self.workers = workers
        self._time_here = _START_UP if lazy else 0.0
        self._is_single_job = False

    def __exit__(self, *_: object) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)

    def outcomes(
        self, labels: Sequence[Any], job: Callable[[Any], Callable[[], Any]]
    ) -> Iterator[tuple[Any, Outcome]]:
        """Do as any pool does, but keep a single job in this process."""
        self._is_single_job = len(labels) == 1
        return super().outcomes(labels, job)

    def _stays_here(self) -> bool:
        return self.workers == 1 or self._is_single_job or self._time_here > 0

    def _window(self) -> int:
        return 1 if self._stays_here() else 2 * self.workers

    def _submit(self, call: Callable[[], Any]) -> Future[Any]:
        if self._stays_here():
            began = work_clock()
            future = _at_once(call)
            self._time_here -= work_clock() - began
            return future
        if self._executor:
            with suppress(BrokenExecutor):
                return super()._submit(call)
        self._executor = _new_processes(self.workers)
        return super()._submit(call)

    def _outcome(self, future: Future[Any], call: Callable[[], Any]) -> Outcome:
        """A worker that dies ends every job in hand. Run alone, only the one at fault is lost."""
        if isinstance(future.exception(), BrokenExecutor):
            alone = _new_processes(1)
            try:
                return super()._outcome(alone.submit(call), call)
            finally:
                alone.shutdown(kill_workers=True)
        return super()._outcome(future, call)


def _new_processes(workers: int) -> Any:
    # Unlike the standard library's, loky's workers do not run the user's script again.
    from loky import ProcessPoolExecutor

    ignore_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    return ProcessPoolExecutor(workers, timeout=20, env=_ONE_THREAD, initializer=ignore_ctrl_c)
