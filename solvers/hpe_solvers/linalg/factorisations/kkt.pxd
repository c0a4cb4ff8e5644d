from hpe_solvers.linalg.factorisations.factors cimport Factor
from hpe_solvers.linalg.factorisations.supernodal cimport Ldl
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Ints, Size


cdef class Kkt(Buffers):
    cdef readonly Size size, entries
    cdef object _rows, _columns
    cdef Ints row, column
    cdef Doubles diagonal, values, signs, _pivots, _residual, _directions, _images
    cdef Ldl _ldl
    cdef Factor _factor
    cdef bint _is_small, _is_thin, _may_pivot, _is_pivoted, _has_wrong_pivots
    cdef double floor, proximal

    cdef void reset(self, bint is_hard) noexcept nogil
    cdef void factor(self) noexcept nogil
    cdef int solve(self, Doubles rhs, Doubles x, double needed) except -1 nogil
    cdef int _pivot(self) except -1
    cdef double iterate(self, Doubles rhs, Doubles x, double goal) except -1 nogil
    cdef int _precondition(self, Doubles rhs, Doubles x, Doubles image) except -1 nogil
    cdef void _multiply(self, Doubles x, Doubles out) noexcept nogil
