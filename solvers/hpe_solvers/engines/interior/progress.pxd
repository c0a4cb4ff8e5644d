from hpe_solvers.engines.interior.path cimport Path
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Size


cdef class Progress(Buffers):
    cdef readonly Path path
    cdef readonly Size steps
    # The least `error` of the iterates before the present one.
    cdef readonly double least_error
    # The present iterate is worth a search for a ray.
    cdef readonly bint may_be_ray
    # Its multipliers are growing towards one, or have grown far beyond those of the best iterate.
    cdef readonly bint is_diverging, has_diverged
    # No earlier iterate was nearer to a solution or to a ray.
    cdef readonly bint is_nearest
    # Some iterate has nearly been one of those.
    cdef readonly bint has_come_near
    cdef bint _is_embedded, _is_racing
    cdef double _nearest, _earlier_residual, _last_sign, _best_size
    cdef Doubles _lengths, _residuals, _distances

    cdef void restart(self) noexcept nogil
    cdef int _step(self) except -1 nogil
    cdef void _follow_multipliers(self, double last_size) noexcept nogil
    cdef bint _has_stalled(self) noexcept nogil
