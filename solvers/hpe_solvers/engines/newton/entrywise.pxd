from hpe_solvers.engines.newton.conditions cimport Trial
from hpe_solvers.engines.newton.step cimport StepEquations
from hpe_solvers.linalg.factorisations.supernodal cimport Ldl
from hpe_solvers.linalg.maps.products cimport Csr
from hpe_solvers.linalg.pointers cimport Doubles, Size, Sizes
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.model.term_rows cimport TermRows


cdef class Entrywise(StepEquations):
    cdef double cost, _sparse_from, _sparse_cost, _most
    cdef bint is_factored, _is_sparse, _is_analysed
    cdef Doubles _weights, _root
    cdef Sizes _place
    cdef Scratch _store
    cdef Csr _hessian
    cdef list _matrices
    cdef Ldl _ldl

    cdef int linearise(self, Trial* trial, double delta, Scratch work) except -1 nogil
    cdef int _write_slopes(self, TermRows rows, Size first, Trial* trial, Doubles out) except -1 nogil
    cdef double _gram_cost(self, TermRows rows, Doubles weights) noexcept nogil
    cdef int _analyse(self) except -1
    cdef int _factor_dense(self, Scratch work) except -1 nogil
    cdef int _factor_sparse(self, Scratch work) except -1 nogil
    cdef int solve_reduced(self, Doubles b, Doubles c, Doubles dy, Doubles xi, Scratch work) except -1 nogil
