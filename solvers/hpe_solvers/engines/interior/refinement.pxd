from hpe_solvers.linalg.factorisations.kkt cimport Kkt
from hpe_solvers.linalg.maps.products cimport Csr
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Size


cdef class Refinement(Buffers):
    cdef readonly bint has_failed
    cdef Csr P, G
    cdef Kkt kkt
    cdef list cones
    cdef Size count
    cdef Doubles rhs, solution, change, kept

    cdef int refine(self, Doubles direction, Doubles dual, double weight, double size) except -1 nogil
    cdef void _add(self, double sign, Doubles direction) noexcept nogil
