from hpe_solvers.certify.residuals cimport Residuals
from hpe_solvers.linalg.pointers cimport Doubles, Size
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.model.scaling.measures cimport Measures
from hpe_solvers.model.term_rows cimport TermRows

cdef double zero_level(Residuals found, Measures measures, double constant, double fraction, Scratch work) except -1 nogil
cdef int _add_term(Residuals found, Size i, Doubles errors, Doubles sums, Scratch work) except -1 nogil
cdef int _add_rows(TermRows rows, Doubles y, Doubles x, Doubles errors, Doubles sums, Scratch work) except -1 nogil
cdef int _add_changes(TermRows rows, Doubles y, Doubles x, Doubles move, Doubles sums, Scratch work) except -1 nogil
