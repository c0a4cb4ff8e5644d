"""Temporary changes to settings of the whole process, for solves that may overlap in threads, and beside forks."""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from threading import RLock, get_ident

#: Held while a setting changes. A fork waits for it, so that the child never finds a change half made.
lock = RLock()


def on_fork(repair: Callable[[], None]) -> None:
    """Call this in each child, where only the forking thread lives on, to undo what the others were in the midst of."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
        os.register_at_fork(after_in_child=repair)


class SharedSetting:
    """A context that any number of threads may be in. The first makes the change, and the last undoes it.

    If each saved and restored the setting itself, one would save what another had changed, and leave that behind.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change, self._undo, self._users = change, ExitStack(), list[int]()
        on_fork(lambda: self._leave([user for user in self._users if user != get_ident()]))

    def __enter__(self) -> None:
        with lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users.append(get_ident())

    def __exit__(self, *error: object) -> None:
        self._leave([get_ident()])

    def _leave(self, users: list[int]) -> None:
        with lock:
            for user in users:
                self._users.remove(user)
            if not self._users:
                self._undo.close()


def _unlock_properties() -> None:
    """Before Python 3.12, a `cached_property` holds one lock for all instances while it computes its value."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("hpe_") and module]
    for kind in {kind for module in modules for kind in vars(module).values() if isinstance(kind, type)}:
        for member in vars(kind).values():
            if isinstance(member, cached_property):
                vars(member)["lock"] = RLock()


if sys.version_info < (3, 12):
    on_fork(_unlock_properties)
