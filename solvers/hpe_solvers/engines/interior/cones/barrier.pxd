from hpe_solvers.linalg.maps.products cimport Csr
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Ints, Size


cdef class Barrier(Buffers):
    cdef readonly Size first, size, nodes, entries
    cdef readonly double cost
    cdef readonly object identity, signs
    cdef Csr G
    cdef Size node, entry
    cdef Doubles s, z, copies
    cdef Ints slots
    cdef Size room
    # For linear rows, the one that set the last `inverse_step`, unless that was 0.
    cdef Size blocking

    cdef void reload(self) noexcept nogil
    cdef double margin(self, Doubles v) noexcept nogil
    cdef bint linearise(self, Doubles diagonal, Doubles values, double proximal) noexcept nogil
    cdef void aim(self, double mu, Doubles ds, Doubles dz) noexcept nogil
    cdef void right_side(self, Doubles primal, Doubles eliminated, Doubles rhs) noexcept nogil
    cdef void recover(self, Doubles solution, Doubles ds, Doubles dz) noexcept nogil
    cdef double inverse_step(self, Doubles change, bint is_dual) noexcept nogil
