from hpe_solvers.linalg.maps.products cimport Csr
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Parameter, Size


# Which map a product is with: K with its nonzeros raised to this power.
cdef enum Power:
    PATTERN, PLAIN, SQUARED


# As with NumPy's, the result is NaN if either number is.
cdef inline double maximum(double a, double b) noexcept nogil:
    return a if a > b or a != a else b


cdef inline double minimum(double a, double b) noexcept nogil:
    return a if a < b or a != a else b


cdef class TermRows(Buffers):
    cdef object K
    cdef readonly Csr csr
    cdef readonly Size m, n, width
    cdef readonly bint is_box, is_selection
    cdef bint is_dense
    cdef Doubles b
    cdef Parameter lower, upper

    cdef Parameter _bound(self, object numbers) except *
    cdef object _map(self, Power power)
    cdef int multiply(self, Power power, Doubles y, Doubles out) except -1
    cdef int add_adjoint(self, Power power, Doubles x, Doubles out) except -1
    cpdef object argument(self, object y)
    cdef int norms(self, Doubles y, Doubles out) except -1
    cdef int sizes(self, Doubles u, Doubles magnitudes, Doubles out) except -1
    cdef void offsets(self, Doubles u, Doubles out) noexcept
    cdef void per_piece(self, Doubles sizes) noexcept
