"""Two process-wide settings that affect a solve's speed: the number of BLAS threads, and malloc's mmap threshold."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from threading import get_ident
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

from hpe_solvers.linalg.shared_setting import lock, on_fork

# BLAS uses several threads for calls of at least this estimated cost. In smaller calls, waking the threads costs
# what they save, NumPy's and SciPy's thread pools compete, and on a busy machine each call waits for the scheduler.
THREADS_FROM = 2e6
# glibc keeps freed blocks below the largest size that it has seen freed, up to 32 MiB.
LARGEST_KEPT = 2**25 - 2**16


#: For each thread, the libraries that it has limited, with their own numbers of threads. A thread undoes only its own
#: changes, because MKL and OpenMP keep a number for each thread.
_limited: dict[int, dict[Any, int]] = {}


@cache
def _controllers() -> tuple[Any, Any]:
    """That of the BLAS libraries, and one of no library."""
    found = ThreadpoolController()
    return found.select(user_api="blas"), found.select(user_api=[])


def _limit() -> None:
    with lock:
        libraries = _controllers()[0].lib_controllers
        if counts := {each: count for each in libraries if (count := each.get_num_threads() or 1) > 1}:
            _set(dict.fromkeys(counts, 1))
        # A library that another thread controls has ignored us, and its number is not ours to restore.
        _limited[get_ident()] = {each: count for each, count in counts.items() if each.get_num_threads() == 1}


def _restore(thread: int | None = None) -> None:
    with lock:
        if counts := _limited.pop(thread or get_ident(), None):
            _set(counts)


def _set(counts: dict[Any, int]) -> None:
    """From threadpoolctl 3.8 on, a thread that sets OpenBLAS's number shuts the others out until it leaves a limit."""
    with _controllers()[1].limit():
        for library, count in counts.items():
            library.set_num_threads(count)


def _restore_for_lost_threads() -> None:
    for thread in _limited.keys() - {get_ident()}:
        _restore(thread)


on_fork(_restore_for_lost_threads)


@contextmanager
def _single_threaded(wanted: bool) -> Iterator[None]:
    """Limit BLAS to one thread, or lift this thread's limit, for a while."""
    differs = wanted != (get_ident() in _limited)
    change, undo = (_limit, _restore) if wanted else (_restore, _limit)
    try:
        if differs:
            change()
        yield
    finally:
        if differs:
            undo()


def prepared(costs: Iterable[float]) -> AbstractContextManager[None]:
    """The context for a solve whose iterations make calls of these estimated costs. It restores the thread count."""
    _keep_freed_blocks()
    return _single_threaded(True) if max(costs, default=0) < THREADS_FROM else nullcontext()


@cache
def _keep_freed_blocks() -> None:
    """Without this, each temporary array goes back to the system, and the next one causes page faults again."""
    np.empty(LARGEST_KEPT, dtype=np.uint8)


def threads_for(cost: float) -> AbstractContextManager[None]:
    """The context for a single call, such as a factorisation. It enables threads only if the call is very large."""
    return _single_threaded(False) if cost >= 10 * THREADS_FROM else nullcontext()
