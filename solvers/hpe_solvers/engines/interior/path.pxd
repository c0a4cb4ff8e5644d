from hpe_solvers.engines.interior.refinement cimport Refinement
from hpe_solvers.linalg.factorisations.kkt cimport Kkt
from hpe_solvers.linalg.maps.products cimport Csr
from hpe_solvers.linalg.pointers cimport Buffers, Doubles, Size


cdef class Path(Buffers):
    # The norm of the two residuals, plus the gap, before any division by τ.
    cdef readonly double residual
    # The largest of the two relative residuals and the relative gap.
    cdef readonly double error
    # It is at least about 1 if the program has a solution, and near 0 if z or y is nearly a ray.
    cdef readonly double ray_error
    # The product of all divisors so far.
    cdef readonly double tau
    cdef public Refinement refinement
    # Its steps in nonlinear cones go closer to the boundary and are refined less, which is quicker and less safe.
    cdef public bint is_bold

    cdef Size n, m, count
    # The rows from this one on have no compliance.
    cdef Size _soft_rows
    cdef Csr P, G
    cdef Kkt kkt
    cdef list cones
    cdef Doubles q, h, compliance, _first_compliance, identity, y, s, z, dy, ds, dz, dual, primal, eliminated, rhs, solution
    # The share of the primal residual that a direction cancels.
    cdef Doubles missed
    # What a direction gains for each unit of Δτ, apart from the iterate itself.
    cdef Doubles per_tau
    # That of the objective.
    cdef double weight
    cdef double degree, gap, size, dual_size, primal_error, kappa, d_tau, d_kappa, alpha_s, alpha_z
    cdef bint has_separate_steps, moves_tau, _is_hard

    cdef void reset(self) noexcept nogil
    cdef void write(self, Doubles point) noexcept nogil
    cdef int resume(self) except -1 nogil
    cdef int start(self) except -1 nogil
    cdef void _shift_inside(self, Doubles v) noexcept nogil
    cdef double _step(self) except -1 nogil
    cdef int _reflect(self) except -1 nogil
    cdef int _embedded_direction(self, double share, double target) except -1 nogil
    cdef double _gap_change(self, Doubles dy) noexcept nogil
    cdef void _balance(self) noexcept nogil
    cdef bint _factor(self) noexcept nogil
    cdef void _aim(self, double mu, bint corrects) noexcept nogil
    cdef int _direction(self, double share) except -1 nogil
    cdef void _step_lengths(self, double fraction) noexcept nogil
    cdef int _refine(self, double share) except -1 nogil
    cdef double _predicted_gap(self) noexcept nogil
    cdef void _linear_step_lengths(self, double mu) noexcept nogil
    cdef void _set_lengths(self, double alpha_s, double alpha_z) noexcept nogil
    cdef void _move(self) noexcept nogil
    cdef int _measure(self) except -1 nogil
