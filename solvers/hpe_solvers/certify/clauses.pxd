from hpe_solvers.certify.imbalance cimport Descent
from hpe_solvers.certify.residuals cimport Residuals
from hpe_solvers.linalg.pointers cimport Buffers, Doubles
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.model.model_rows cimport ModelRows
from hpe_solvers.model.scaling.measures cimport Measures


cdef class Clauses(Buffers):
    cdef public double tol
    cdef readonly object coordinates
    cdef ModelRows rows
    cdef Measures measures
    cdef Doubles constant, centre
    cdef double at_centre
    cdef bint has_basis, is_complete
    cdef Descent descent

    cdef int refresh(self, Scratch work) except -1 nogil
    cdef double error(self, Residuals found, bint thorough, Scratch work) except -1 nogil
    cdef double _costly_clauses(self, Residuals found, double scale, Scratch work) except -1 nogil
    cdef int is_strict(self, Residuals found, Scratch work) except -1 nogil
    cdef bint may_hide(self, Residuals found, bint wholly) noexcept nogil
    cdef double _gap(self, Residuals found) except -1 nogil
    cdef double _size(self, Residuals found) noexcept nogil
    cdef int _may_be_zero(self, Residuals found) except -1 nogil
    cdef double _scale(self, Residuals found, Scratch work) except -1 nogil
