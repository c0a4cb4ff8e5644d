from hpe_solvers.linalg.pointers cimport Doubles, Size, Sizes
from hpe_solvers.linalg.scratch cimport Scratch
from hpe_solvers.model.model_rows cimport ModelRows
from hpe_solvers.model.scaling.logarithms cimport Logarithms
from hpe_solvers.model.term_rows cimport TermRows

cdef int weigh_columns(ModelRows model, Sizes lengths, Size count, Doubles w, Scratch work) except -1 nogil
cdef bint _couples(TermRows rows) noexcept nogil
cdef int _add_coupling(TermRows rows, Doubles w, Doubles out, Scratch work) except -1 nogil
cdef int excess_slopes(Doubles slopes, Size n, Scratch work) except -1 nogil
cdef int _entry_weights(ModelRows model, Doubles slopes, Doubles curvature, Doubles w, Scratch work) except -1 nogil
cdef bint _is_wide(Doubles values, Size n) noexcept nogil
cdef void _append_rows(TermRows rows, Logarithms* B) noexcept nogil
cdef int _variable_weights(ModelRows model, Sizes lengths, Size count, Doubles w, Scratch work) except -1 nogil
cdef int _compare_variables(TermRows rows, Sizes lengths, Size count, Doubles L, Scratch work) except -1 nogil
cdef int weigh_rows(TermRows rows, Doubles columns, Doubles w, Scratch work) except -1 nogil
cdef double size_ratio(ModelRows model, Doubles columns, Doubles rows, Scratch work) except -1 nogil
cdef int _sizes_of_data(TermRows rows, Doubles w, Doubles slopes, Doubles shifts) except -1 nogil
