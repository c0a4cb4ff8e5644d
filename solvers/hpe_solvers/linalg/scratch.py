"""Temporary vectors for compiled code that does not hold the interpreter lock."""

import cython
from cython import cast
from cython.cimports.cpython.ref import Py_DECREF, Py_INCREF
from cython.cimports.hpe_solvers.linalg.pointers import Doubles, Size, Sizes, doubles, empty, fill
from cython.cimports.libc.stdlib import free, malloc

# From this length on NumPy asks the system for huge pages, without which page faults take longer than the arithmetic.
HUGE = cython.declare(Size, 2**19)


@cython.cfunc
@cython.with_gil
@cython.exceptval(check=True)
def _of_array(length: Size) -> cython.pp_void:
    array = empty(length)
    block = cast(cython.pp_void, doubles(array, length))
    Py_INCREF(array)
    block[1] = cast(cython.p_void, array)
    return block


@cython.cfunc
@cython.with_gil
def _drop(array: cython.p_void) -> cython.void:
    Py_DECREF(cast(object, array))


class Scratch:
    """A stack of vectors, for one thread. A function notes its `depth`, takes vectors, and releases back to that depth.

    What an exception leaves on the stack is freed with it.
    """

    def __cinit__(self) -> None:
        self._top, self.depth = cython.NULL, 0

    def __dealloc__(self) -> None:
        self.release(0)

    def take(self, length: Size) -> Doubles:
        """Its entries are not set. Before them lie the addresses of the vector below it, and of its array if any."""
        block: cython.pp_void
        if length >= HUGE:
            block = _of_array(length + 2)
        else:
            block = cast(cython.pp_void, malloc((length + 2) * cython.sizeof(cython.double)))
            if not block:
                with cython.gil:
                    raise MemoryError
            block[1] = cython.NULL
        block[0], self._top = self._top, block
        self.depth += 1
        return cast(Doubles, block) + 2

    def zeros(self, length: Size) -> Doubles:
        found = self.take(length)
        fill(found, 0.0, length)
        return found

    def indices(self, length: Size) -> Sizes:
        return cast(Sizes, self.take(length))

    def release(self, depth: Size) -> cython.void:
        while self.depth > depth:
            below = cast(cython.pp_void, self._top[0])
            if self._top[1]:
                _drop(self._top[1])
            else:
                free(self._top)
            self._top = below
            self.depth -= 1
