from hpe_solvers.certify.clauses cimport Clauses
from hpe_solvers.linalg.maps.products cimport Csr
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Size
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.model.model_rows cimport Hessian, ModelRows
from hpe_solvers.model.scaling.measures cimport Measures


cdef class PresentNumbers(Buffers):
    cdef readonly object vector, columns, model, centred
    cdef object coordinates
    cdef Csr M, T
    cdef double noise
    cdef Doubles values, lower, upper, centre, shifts, _columns
    cdef ModelRows rows, nonlinear, rows_in_basis, nonlinear_in_basis
    cdef Hessian hessian, hessian_in_basis
    # The products KT whose K varies.
    cdef list products
    cdef Size product_count
    cdef Measures measures
    cdef Clauses clauses
    cdef bint only_shifts, has_new_maps

    cdef bint evaluate(self, Doubles theta) noexcept nogil
    cdef int update(self, Doubles theta, Scratch work) except -1 nogil
    cdef int _move_centre(self, Scratch work) except -1 nogil
    cdef int to_centred(self, Doubles y) except -1 nogil
    cdef int from_centred(self, Doubles w, Scratch work) except -1 nogil
