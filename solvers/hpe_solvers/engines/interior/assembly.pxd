from hpe_solvers.linalg.maps.patterns cimport FixedProduct
from hpe_solvers.linalg.maps.products cimport Csr
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Ints, Size, Sizes
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.model.model_rows cimport Hessian, ModelRows
from hpe_solvers.model.term_rows cimport TermRows
from hpe_solvers.presolve.prox_outputs cimport Copies


cdef class Assembly(Buffers):
    cdef public Csr P, G
    cdef public double objective_scale
    cdef readonly object q, h, compliance, scales
    cdef readonly Size n
    cdef double _prox_step
    cdef ModelRows model
    cdef FixedProduct _product
    cdef Hessian _hessian
    cdef Csr _S
    cdef Copies _copies
    cdef Size _equalities, _linear_rows, _varying
    cdef Doubles _columns, _q, _h, _compliance, _scales, _constants, _numbers, _factors
    cdef Sizes _cones, _starts, _targets, _sources

    cdef int assemble(self, Scratch work) except -1 nogil
    cdef int equilibrate(self, Scratch work) except -1 nogil
    cdef void apply_scales(self, Doubles rows, Doubles columns, double slope) noexcept nogil
    cdef int read(self, Doubles point, Doubles y, Doubles x, Ints is_gradient, Scratch work) except -1 nogil
    cdef int _round(self, TermRows rows, Doubles y, Doubles x, Doubles steps, Doubles out, Scratch work) except -1 nogil
