"""The time limit of a solve, for set-up and searches, which are far from the loop that reads the clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter

# Work that takes less than this many seconds is not cut short, so a small model takes its first step at any limit.
GRACE = 0.25

_deadline: ContextVar[float] = ContextVar("deadline", default=inf)


class TimeUp(Exception):
    """The work in hand is abandoned."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Meanwhile this thread's work is late after this reading of `perf_counter`."""
    token = _deadline.set(max(deadline, perf_counter() + GRACE))
    try:
        yield
    finally:
        _deadline.reset(token)


def is_late() -> bool:
    return perf_counter() > _deadline.get()


def heed_deadline() -> None:
    """To be called before each costly part of set-up."""
    if is_late():
        raise TimeUp
