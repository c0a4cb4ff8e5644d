from hpe_solvers.linalg.maps.products cimport Csr, Product
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Parameter, Size, Sizes
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.model.atoms.kernels.kernel cimport Kernel


# Which map a product is with: K with its nonzeros raised to this power.
cdef enum Power:
    PATTERN, PLAIN, SQUARED


cdef class TermRows(Buffers):
    cdef readonly object atom, K, places
    cdef readonly Csr csr, P
    cdef readonly Size m, n, count, width
    cdef readonly bint is_explicit, is_selection, is_sparse, is_dense, is_remote
    cdef readonly bint is_box, is_constraint, is_restricted, is_linear, is_square, is_form
    cdef bint is_elementwise, has_conjugate, has_entry_scales, is_equilibrated, is_symmetric, is_square_near_zero
    cdef bint uneven_steps, sparsifies, is_polyhedral
    cdef double curvature
    cdef Doubles b, weights
    cdef Parameter lower, upper, extent
    cdef Kernel kernel
    cdef object _make, _term
    cdef Product _reads, _plain, _squared
    cdef Doubles _entries
    cdef Sizes _columns
    cdef Size _row_stride, _column_stride
    # The first column of a selection whose columns are consecutive, and otherwise −1.
    cdef Size _first

    cdef Parameter _parameter(self, object numbers, Size length) except *
    cpdef object term(self)
    cdef int _call_back(self, Power power, bint is_adjoint, Doubles given, Doubles out) except -1
    cdef int multiply(self, Power power, Doubles y, Doubles out) except -1 nogil
    cdef int add_adjoint(self, Power power, Doubles x, Doubles out) except -1 nogil
    cdef int add_gram(self, Doubles weights, Sizes place, Size n, Doubles G, Scratch work) except -1 nogil
    cdef int apply(self, Doubles y, Doubles u) except -1 nogil
    cdef int norms(self, Doubles y, Doubles out, Scratch work) except -1 nogil
    cdef int sizes(self, Doubles u, Doubles magnitudes, Doubles out, Scratch work) except -1 nogil
    cdef void offsets(self, Doubles u, Doubles out) noexcept nogil
    cdef void per_piece(self, Doubles sizes) noexcept nogil
    cdef void weigh(self, Doubles x, bint divides) noexcept nogil
    cdef int gradient(self, Doubles u, Doubles x) except -1 nogil
    cdef int hessian_diagonal(self, Doubles out) except -1 nogil
