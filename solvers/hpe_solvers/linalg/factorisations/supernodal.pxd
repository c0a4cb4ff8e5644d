from hpe_solvers.linalg.factorisations.factors cimport Factor
from hpe_solvers.linalg.factorisations.symbolic cimport Supernodes
from hpe_solvers.linalg.pointers cimport Doubles, Ints, Size, Sizes


cdef class Ldl(Factor):
    cdef Supernodes structure
    cdef Size entries, thin
    cdef Ints rows, relative, places, waiting, next_waiting, targets
    cdef Sizes row_start, panel_start, slots, progress
    # The entries of L in the thin columns, with their rows and columns before the ordering.
    cdef Size thin_entries
    cdef Doubles thin_values
    cdef Ints thin_rows, thin_columns
    # The reciprocals of their pivots.
    cdef Doubles inverses
    cdef Doubles panels, pivots, signs, permuted, gathered, scaled, update

    cdef Size factor(self, Doubles values, double floor) noexcept nogil
    cdef int _find_targets(self) except -1
    cdef Size _eliminate_thin(self, double floor) noexcept nogil
    cdef void _subtract(self, Size source, Size target) noexcept nogil
    cdef void _wait(self, Size s) noexcept nogil
    cdef Size _factor_panel(self, Size s, double floor) noexcept nogil
    cdef void _solve_panels(self, Doubles z) noexcept nogil
    cdef int solve(self, Doubles x) except -1 nogil
