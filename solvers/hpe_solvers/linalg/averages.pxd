from hpe_solvers.linalg.pointers cimport Doubles, Size

# Those of `linalg.tolerances`, as C numbers.
cdef double ROUNDING, ROUNDING_OF_SUMS, FINEST


# As with NumPy's, the result is NaN if either number is.
cdef inline double maximum(double a, double b) noexcept nogil:
    return a if a > b or a != a else b


cdef inline double minimum(double a, double b) noexcept nogil:
    return a if a < b or a != a else b


cdef bint has_nonzero(Doubles values, Size n) noexcept nogil
cdef double max_norm(Doubles values, Size n) noexcept nogil
cdef double total(Doubles values, Size n) noexcept nogil
cdef Size keep_above(Doubles sizes, Size n, double fraction) noexcept nogil
cdef double geometric_mean(Doubles sizes, Size n, double default) noexcept nogil
cdef double median(Doubles values, Size n) noexcept nogil
