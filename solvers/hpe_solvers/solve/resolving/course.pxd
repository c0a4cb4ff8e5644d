from hpe_solvers.certify.residuals cimport Residuals
from hpe_solvers.engines.interior.assembly cimport Assembly
from hpe_solvers.engines.interior.path cimport Path
from hpe_solvers.engines.interior.progress cimport Progress
from hpe_solvers.engines.newton.iteration cimport ProximalNewton
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Ints, Size
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.solve.resolving.update cimport PresentNumbers


cdef enum Stage:
    FROM_ANSWER, FROM_SOLUTION, FROM_SCRATCH, FINISH, FAILED, SOLVED


cdef class Course(Buffers):
    cdef readonly PresentNumbers numbers
    cdef readonly int newton_steps, interior_steps
    cdef readonly Size width
    # `is_outdated` says that the last θ needs another recording or another basis.
    cdef readonly bint is_warm, is_newton, is_outdated, may_be_ray
    cdef Scratch work
    cdef ProximalNewton newton
    cdef Assembly program
    cdef Path path
    cdef Progress progress
    cdef Residuals found
    cdef Stage stage
    cdef Doubles _solution
    cdef int _steps, _checks
    cdef Size _misses
    cdef bint _polishes, _has_answer, _has_solution, _is_assembled, _is_for_splitting, _allows_newton, _ends_by_newton

    cdef int _update(self, Doubles theta, bint is_warm) except -1 nogil
    cdef int _enter(self, Stage stage) except -1 nogil
    cdef int _start_newton(self) except -1 nogil
    cdef int _start_path(self, bint is_warm) except -1 nogil
    cdef int _run(self, int most) except -1 nogil
    cdef int _newton_step(self) except -1 nogil
    cdef int _interior_step(self) except -1 nogil
    cdef int _read(self, Doubles y, Doubles x, Ints is_gradient) except -1 nogil
    cdef int _check(self) except -1 nogil
    cdef int _drop_multipliers(self) except -1 nogil
    cdef int _passes(self) except -1 nogil
    cdef void _write(self, Doubles answer) noexcept nogil
