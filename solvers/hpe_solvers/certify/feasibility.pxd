from hpe_solvers.certify.residuals cimport Residuals
from hpe_solvers.linalg.pointers cimport Doubles, Size
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.model.model_rows cimport ModelRows
from hpe_solvers.model.scaling.measures cimport Measures
from hpe_solvers.model.term_rows cimport TermRows

cdef int _find_lengths(Residuals found, Measures measures, Doubles out, Scratch work) except -1 nogil
cdef int _add_sums(TermRows rows, Doubles y, Doubles credible, Doubles sums, Scratch work) except -1 nogil
cdef void _absolute_offsets(TermRows rows, Doubles u, Doubles out) noexcept nogil
cdef int drop_offsets(Residuals found, Measures measures, Doubles sizes, Scratch work) except -1 nogil
cdef Doubles local_ruler(Residuals found, Measures measures, double tol, bint is_strict, Scratch work) except NULL nogil
cdef Doubles strict_ruler(Doubles y, Measures measures, double tol, Scratch work) except NULL nogil
cdef int _measure(TermRows rows, Doubles ruler, Doubles u, Doubles sizes, Scratch work) except -1 nogil
cdef double worst_violation(Residuals found, Doubles ruler, Scratch work) except -1 nogil
cdef double _violation(TermRows rows, Doubles y, Doubles x, Doubles ruler, Scratch work) except -1 nogil
