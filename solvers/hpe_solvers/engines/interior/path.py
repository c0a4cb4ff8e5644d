"""Predictor-corrector steps along the central path of a cone program's homogeneous embedding.

With s and z in their cones, τ, κ ≥ 0 and C the diagonal matrix of compliances, the embedding is

    Py + τq − Gᵀz = 0,    Gy + τh + Cz − s = 0,    κ + ⟨q, y⟩ + ⟨h, z⟩ + (yᵀPy + zᵀCz)/τ = 0,    s ∘ z = 0,    τκ = 0.

It always has a solution: the program's if τ > 0, and a ray if κ > 0. Each iterate is divided by its τ, so a ray shows
as iterates that grow by a factor at each step. A step adds proximal terms (y − y₀)/λ and (z − z₀)/λ, centred on the
present iterate. A point or a direction is the one vector (y, s, z).
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.hpe_solvers.engines.interior.cones.barrier import Barrier
from cython.cimports.hpe_solvers.linalg.pointers import (
    Buffers,
    Doubles,
    Size,
    add_multiple,
    copy,
    dot,
    doubles,
    empty,
    fill,
    item,
    norm,
    store,
)
from cython.cimports.libc.math import INFINITY, fabs, isfinite, sqrt

from hpe_solvers.linalg.arrays import Array

# A step goes a fraction of the way to the boundary: the first after a predictor of length 0, the second after one of 1.
MIN_FRACTION = cython.declare(cython.double, 0.9)
MAX_FRACTION = cython.declare(cython.double, 0.995)
# While the error is above this, s and z of a QP take steps of their own lengths, though that adds to the dual residual.
FAR = cython.declare(cython.double, 1e-3)
# The first affine step leaves each entry of s and z at least this fraction of itself.
KEPT = cython.declare(cython.double, 0.1)
# After a predictor shorter than this, its second-order term is unreliable, and is damped in proportion.
RELIABLE = cython.declare(cython.double, 0.2)
# A step on linear rows alone leaves the pair of s and z that blocks it at this fraction of the mean product.
BLOCKING = cython.declare(cython.double, 0.03)
# Such a step, or a bold one, leaves a fraction of the way that falls with the error, down to this.
BOLDEST = cython.declare(cython.double, 1e-6)
# The residual of a KKT solve may be this fraction of the primal residual or of the gap: more accuracy is wasted.
SOLVE_FRACTION = cython.declare(cython.double, 0.1)
# With nonlinear cones it is at most this fraction of the right side, as corrections gain little on a ray in them.
CONIC_RESIDUAL = cython.declare(cython.double, 1e-9)
# The weight 1/λ of the proximal terms follows the mean complementarity within these limits, after scaling.
MIN_PROXIMAL = cython.declare(cython.double, 1e-13)
MAX_PROXIMAL = cython.declare(cython.double, 1e-11)
# The gap is measured against the scaled objective, or against this if that is less.
MIN_OBJECTIVE = cython.declare(cython.double, 1e-4)
# A product with G, whose rows have unit size, counts for at least this fraction of its argument, as it may cancel.
CANCELLATION = cython.declare(cython.double, 0.1)
# The objective is rescaled, by at most this factor in all, to keep y and z of one size. Regularisation assumes that.
MAX_WEIGHT = cython.declare(cython.double, 1e6)
# That takes a pass over the vectors, so it waits until their sizes differ by this factor.
IMBALANCE = cython.declare(cython.double, 3.0)
# A conflict below this fraction of the constants may be only their rounding, as in single precision.
MIN_CONFLICT = cython.declare(cython.double, 1e-7)
# A warm start needs relative residuals below this, and is shifted into the cones by this fraction of them.
MAX_MISSED = cython.declare(cython.double, 10.0)
WARM_SHIFT = cython.declare(cython.double, 0.05)


class Path(Buffers):
    """After each step it holds the public figures of the new point, which `path.pxd` describes."""

    def __init__(self, program: Any, system: Any, compliance: Any, has_separate_steps: bool) -> None:
        """`system` is the program's `NewtonSystem`. Its linear rows read `compliance`, which the path rescales."""
        self.P, self.G, self.kkt, self.cones = program.P, program.G, system.kkt, list(system.cones)
        n, m = self.n, self.m = self.G.n, self.G.m
        self.count, self.has_separate_steps = len(self.cones), has_separate_steps
        self.q, self.h, self.compliance = self.keep(program.q, n), self.keep(program.h, m), self.keep(compliance, m)
        self.y, self.dy, self.identity = self.new_doubles(n + 2 * m), self.new_doubles(n + 2 * m), self.new_doubles(m)
        self.s, self.z, self.ds, self.dz = self.y + n, self.y + n + m, self.dy + n, self.dy + n + m
        self.dual, self.eliminated = self.new_doubles(n + m), self.new_doubles(m)
        self.primal, self.rhs = self.dual + n, self.new_doubles(2 * self.kkt.size)
        self.solution = self.rhs + self.kkt.size
        self.per_tau, self.missed = self.new_doubles(n + 2 * m), self.new_doubles(m)
        self._first_compliance, self._is_hard = self.keep(program.compliance, m), program.is_rescaled
        self._soft_rows = min(program.forms.equalities, m) if np.any(program.compliance) else 0
        cone: Barrier
        node, entry = n, cython.cast(Size, 0)
        for j in range(self.P.m):
            for k in range(self.P.starts[j], self.P.starts[j + 1]):
                entry += self.P.columns[k] > j
        for cone in self.cones:
            cone.node, cone.entry, node, entry = node, entry, node + cone.nodes, entry + cone.entries
            if cone.G is not self.G:
                raise ValueError("A cone belongs to another program.")
            store(cone.identity, self.identity + cone.first, cone.size)
        if (self.P.m, self.P.n, node, entry) != (n, n, self.kkt.size, self.kkt.entries):
            raise ValueError("The KKT system belongs to another program.")
        self.degree = max(dot(self.identity, self.identity, m), 1.0)

    def reset(self) -> cython.void:
        """Forget the last run, after which the program's numbers may have changed in place."""
        self.weight = self.tau = 1.0
        copy(self._first_compliance, self.compliance, self._soft_rows)
        self.kkt.reset(self._is_hard)
        for i in range(self.count):
            cython.cast(Barrier, item(self.cones, i)).reload()

    def point(self) -> Array:
        point = empty(self.n + 2 * self.m)
        self.write(doubles(point, self.n + 2 * self.m))
        return point

    def write(self, point: Doubles) -> cython.void:
        copy(self.y, point, self.n + self.m)
        for r in range(self.m):
            point[self.n + self.m + r] = self.z[r] / self.weight

    def begin(self, solution: Any) -> tuple[bool, bool]:
        """Whether it has started at all, and whether from this solution, which may be None."""
        if solution is not None:
            store(solution, self.y, self.n + 2 * self.m)
        is_warm = solution is not None and self.resume()
        return bool(is_warm or self.start()), bool(is_warm)

    def resume(self) -> cython.int:
        """Start from the point, which solves other data. It is shifted into the cones by what it misses, if little."""
        self.reset()
        self._measure()
        size_s, size_z = norm(self.s, self.m) / sqrt(self.degree), self.dual_size / sqrt(self.degree)
        missed = max(self.primal_error / max(size_s, 1e-300), norm(self.dual, self.n) / max(size_z, 1e-300))
        if not missed < MAX_MISSED:
            return False
        add_multiple(WARM_SHIFT * missed * size_s, self.identity, self.s, self.m)
        add_multiple(WARM_SHIFT * missed * size_z, self.identity, self.z, self.m)
        self._measure()
        self.kappa = self.gap / self.degree
        return True

    def start(self) -> cython.int:
        """Go to Mehrotra's starting point: least-norm s and z, shifted into the cones."""
        n, m, e = self.n, self.m, self.identity
        self.reset()
        copy(e, self.s, m)
        copy(e, self.z, m)
        self.gap, self.size = dot(e, e, m), 0.0
        if not self._factor():
            return False
        fill(self.dual, 0.0, n)
        copy(self.h, self.primal, m)
        self.primal_error = norm(self.h, m)
        self._aim(1.0, False)
        self._direction(1.0)
        copy(self.dy, self.y, n)
        copy(self.ds, self.per_tau, m)
        self.P.multiply(self.y, self.dual)
        add_multiple(1.0, self.q, self.dual, n)
        fill(self.primal, 0.0, m)
        self.primal_error = 0.0
        self._direction(1.0)
        copy(self.per_tau, self.s, m)
        copy(self.dz, self.z, m)
        self._shift_inside(self.s)
        self._shift_inside(self.z)
        gap, sum_s, sum_z = dot(self.s, self.z, m) / 2, dot(e, self.s, m), dot(e, self.z, m)
        add_multiple(gap / max(sum_z, 1.0), e, self.s, m)
        add_multiple(gap / max(sum_s, 1.0), e, self.z, m)
        self._measure()
        self._reflect()
        self.kappa = self.gap / self.degree or 1.0
        return isfinite(self.residual)

    def _shift_inside(self, v: Doubles) -> cython.void:
        least = INFINITY
        for i in range(self.count):
            cone = item(self.cones, i)
            least = min(least, cython.cast(Barrier, cone).margin(v + cython.cast(Barrier, cone).first))
        add_multiple(max(-1.5 * least, 1.0), self.identity, v, self.m)

    def _step(self) -> float:
        """Take one of Mehrotra's predictor-corrector steps and return its length, which is 0 if it has failed."""
        self._balance()
        if not self._factor():
            return 0.0
        # The iterate solves the Newton system for (q, h), up to the residuals and an offset of −2z.
        self._aim(0.0, False)
        if self.moves_tau:
            self._direction(0.5)
            for i in range(self.n + 2 * self.m):
                self.per_tau[i] = 2 * self.dy[i]
        else:
            self.kappa = self.gap / self.degree or 1.0
        self._embedded_direction(1.0, -self.kappa)
        self._step_lengths(1.0)
        total, predicted = self.gap + self.moves_tau * self.kappa, self._predicted_gap()
        sigma = min(predicted / total, 1.0) ** 3 if total else 0.0
        mu = sigma * total / (self.degree + self.moves_tau)
        reach = min(self.alpha_s, self.alpha_z)
        if self.count == 1 and reach < RELIABLE:
            self.d_kappa *= reach / RELIABLE
            for r in range(self.m):
                self.ds[r] *= reach / RELIABLE
        self._aim(mu, True)
        self._embedded_direction(1 - sigma, mu - self.kappa - self.d_tau * self.d_kappa)
        if self.refinement is not None:
            self._refine(1 - sigma)
        if self.count == 1 and not self.moves_tau:
            self._linear_step_lengths(mu)
        else:
            most = max(MAX_FRACTION, 1 - max(self.error, BOLDEST)) if self.is_bold else MAX_FRACTION
            fraction = MIN_FRACTION + (most - MIN_FRACTION) * reach
            self._step_lengths(fraction if self.count > 1 else (1 + fraction) / 2)
        self._move()
        self._measure()
        return max(self.alpha_s, self.alpha_z, 0.0)

    def _refine(self, share: float) -> cython.int:
        """A solution needs a dual residual below μ, and a ray one that keeps falling."""
        if not self.moves_tau:
            return self.refinement.refine(self.dy, self.dual, self.weight, self.gap / self.degree)
        for j in range(self.n):
            self.rhs[j] = share * self.dual[j] + self.d_tau * self.weight * self.q[j]
        size = norm(self.dual, self.n) if self.ray_error < 1 else self.gap / self.degree
        return self.refinement.refine(self.dy, self.rhs, self.weight, size)

    def _predicted_gap(self) -> float:
        s, z, ds, dz, alpha_s, alpha_z = self.s, self.z, self.ds, self.dz, self.alpha_s, self.alpha_z
        gap: float = self.moves_tau * (1 + alpha_s * self.d_tau) * (self.kappa + alpha_z * self.d_kappa)
        for r in range(self.m):
            gap += (s[r] + alpha_s * ds[r]) * (z[r] + alpha_z * dz[r])
        return gap

    def _move(self) -> cython.void:
        y, z, dy, dz, alpha_s, alpha_z = self.y, self.z, self.dy, self.dz, self.alpha_s, self.alpha_z
        tau_s, tau_z = 1 + alpha_s * self.d_tau, 1 + alpha_z * self.d_tau
        for i in range(self.n + self.m):
            y[i] = (y[i] + alpha_s * dy[i]) * (1 / tau_s)
        for r in range(self.m):
            z[r] = (z[r] + alpha_z * dz[r]) * (1 / tau_z)
        self.kappa, self.tau = (self.kappa + alpha_z * self.d_kappa) / tau_z, self.tau * min(tau_s, tau_z)

    def _reflect(self) -> cython.int:
        """Improve a start on linear rows as Gertz and Wright (2003) do: a whole affine step, and then |s| and |z|.

        That gives each entry its own scale, which short steps along the path would take long to find.
        """
        if self.count > 1 or not self.gap > 0 or not self._factor():
            return 0
        self._aim(0.0, False)
        self._direction(1.0)
        add_multiple(1.0, self.dy, self.y, self.n)
        for r in range(self.m):
            s, z = self.s[r] + self.ds[r], self.z[r] + self.dz[r]
            if self.identity[r]:
                s, z = max(fabs(s), KEPT * self.s[r]), max(fabs(z), KEPT * self.z[r])
            self.s[r], self.z[r] = s, z
        return self._measure()

    def _embedded_direction(self, share: float, target: float) -> cython.int:
        """The direction that cancels this share of all three residuals, and has Δκ + κΔτ = target."""
        if not self.moves_tau:
            self.d_tau, self.d_kappa = 0.0, 0.0
            return self._direction(1.0)
        self._direction(share)
        change = share * (self.kappa + self.gap) + target + self._gap_change(self.dy)
        self.d_tau = change / max(self.kappa - self.gap - self._gap_change(self.per_tau), self.kappa)
        self.d_kappa = target - self.kappa * self.d_tau
        for i in range(self.n + 2 * self.m):
            self.dy[i] += self.d_tau * (self.y[i] + self.per_tau[i])
        return 0

    def _gap_change(self, dy: Doubles) -> float:
        """The duality gap is ⟨s, z⟩ + ⟨y, dual⟩ + ⟨z, primal⟩. Its derivative in this form does not cancel."""
        n, m = self.n, self.m
        ds, dz = dy + n, dy + n + m
        return dot(self.z, ds, m) + dot(self.s, dz, m) + dot(self.dual, dy, n) + dot(self.primal, dz, m)

    def _balance(self) -> cython.void:
        if not (self.size > 0 and self.dual_size > 0):
            return
        factor = min(max(self.weight * self.size / self.dual_size, 1 / MAX_WEIGHT), MAX_WEIGHT) / self.weight
        if 1 / IMBALANCE < factor < IMBALANCE:
            return
        for j in range(self.n):
            self.dual[j] *= factor
        for r in range(self.m):
            self.z[r] *= factor
        for r in range(self._soft_rows):
            self.compliance[r] /= factor
        self.weight, self.gap, self.kappa = self.weight * factor, self.gap * factor, self.kappa * factor

    def _factor(self) -> cython.bint:
        diagonal, values = self.kkt.diagonal, self.kkt.values
        proximal = min(max(self.gap / self.degree, MIN_PROXIMAL), MAX_PROXIMAL)
        fill(diagonal, proximal, self.n)
        fill(diagonal + self.n, 0.0, self.kkt.size - self.n)
        for j in range(self.n if self.P.nnz else 0):
            for k in range(self.P.starts[j], self.P.starts[j + 1]):
                if self.P.columns[k] == j:
                    diagonal[j] += self.weight * self.P.values[k]
                elif self.P.columns[k] > j:
                    values[0] = self.weight * self.P.values[k]
                    values += 1
        for i in range(self.count):
            cone = item(self.cones, i)
            first, entry = cython.cast(Barrier, cone).first, cython.cast(Barrier, cone).entry
            cython.cast(Barrier, cone).s, cython.cast(Barrier, cone).z = self.s + first, self.z + first
            if not cython.cast(Barrier, cone).linearise(diagonal, self.kkt.values + entry, proximal):
                return False
        self.kkt.proximal = proximal
        self.kkt.factor()
        return True

    def _aim(self, mu: float, corrects: cython.bint) -> cython.void:
        """Aim the next direction at μ. If it `corrects`, the present direction is its predictor."""
        for i in range(self.count):
            cone = item(self.cones, i)
            first = cython.cast(Barrier, cone).first
            cython.cast(Barrier, cone).aim(mu, self.ds + first if corrects else cython.NULL, self.dz + first)

    def _direction(self, share: float) -> cython.int:
        """The Newton direction with Δτ = 0 that cancels this share of the first two residuals."""
        missed = self.primal if share == 1 else self.missed
        for r in range(0 if share == 1 else self.m):
            missed[r] = share * self.primal[r]
        for j in range(self.n):
            self.rhs[j] = -share * self.dual[j]
        fill(self.rhs + self.n, 0.0, self.kkt.size - self.n)
        for i in range(self.count):
            cone = item(self.cones, i)
            first, node = cython.cast(Barrier, cone).first, cython.cast(Barrier, cone).node
            cython.cast(Barrier, cone).right_side(missed + first, self.eliminated + first, self.rhs + node)
        if self.count > 1:
            self.G.add_adjoint(self.eliminated, self.rhs)
        # A residual enters the gap through its product with y.
        needed = SOLVE_FRACTION * max(self.primal_error, self.gap / max(self.size, 1.0))
        if self.count > 1 and not self.is_bold:
            needed = min(needed, CONIC_RESIDUAL * norm(self.rhs, self.kkt.size))
        self.kkt.solve(self.rhs, self.solution, needed)
        copy(self.solution, self.dy, self.n)
        if self.count > 1:
            self.G.multiply(self.dy, self.ds)
            add_multiple(1.0, missed, self.ds, self.m)
        for i in range(self.count):
            cone = item(self.cones, i)
            first, node = cython.cast(Barrier, cone).first, cython.cast(Barrier, cone).node
            cython.cast(Barrier, cone).recover(self.solution + node, self.ds + first, self.dz + first)
        return 0

    def _step_lengths(self, fraction: float) -> cython.void:
        """Set α for (y, s) and for z: this fraction of the way to the boundary, and at most 1."""
        of_s = max(fraction, -self.d_tau)
        of_z = max(of_s, -self.d_kappa / self.kappa)
        for i in range(self.count):
            cone = item(self.cones, i)
            first = cython.cast(Barrier, cone).first
            of_s = max(of_s, cython.cast(Barrier, cone).inverse_step(self.ds + first, False))
            of_z = max(of_z, cython.cast(Barrier, cone).inverse_step(self.dz + first, True))
        self._set_lengths(fraction / of_s, fraction / of_z)

    def _linear_step_lengths(self, mu: float) -> cython.void:
        """Mehrotra's (1992) rule, under which the last steps converge superlinearly. The direction aims at μ."""
        s, z, ds, dz, rows = self.s, self.z, self.ds, self.dz, item(self.cones, 0)
        of_s, i = cython.cast(Barrier, rows).inverse_step(ds, False), cython.cast(Barrier, rows).blocking
        of_z, j = cython.cast(Barrier, rows).inverse_step(dz, True), cython.cast(Barrier, rows).blocking
        alpha_s, alpha_z = 1 / max(of_s, 1.0), 1 / max(of_z, 1.0)
        left = BLOCKING * (mu + (1 - min(alpha_s, alpha_z)) * (self.gap / self.degree - mu))
        self._set_lengths(
            _short_of(of_s, left, s[i] * (z[i] + alpha_z * dz[i])) if of_s else 1.0,
            _short_of(of_z, left, z[j] * (s[j] + alpha_s * ds[j])) if of_z else 1.0,
        )

    def _set_lengths(self, alpha_s: float, alpha_z: float) -> cython.void:
        if not (self.has_separate_steps or (self.count == 1 and not self.moves_tau and self.error > FAR)):
            alpha_s = alpha_z = min(alpha_s, alpha_z)
        self.alpha_s, self.alpha_z = alpha_s, alpha_z

    def _measure(self) -> cython.int:
        """The left sides of the first two optimality conditions, the gap, and the public figures."""
        n, m, y, s, z, dual, primal, Gt_z = self.n, self.m, self.y, self.s, self.z, self.dual, self.primal, self.rhs
        starts, columns, values, h, q, weight = (
            self.G.starts,
            self.G.columns,
            self.G.values,
            self.h,
            self.q,
            self.weight,
        )
        # These loops are fused, as on a large program each pass waits for the memory.
        Gy_Gy = z_z = misses = outside = gap = pairing = stakes = penalty = primal_z = 0.0
        fill(Gt_z, 0.0, n)
        for r in range(m):
            Gy, own = 0.0, z[r]
            for k in range(starts[r], starts[r + 1]):
                Gy += values[k] * y[columns[k]]
                Gt_z[columns[k]] += values[k] * own
            give = self.compliance[r] * own if r < self._soft_rows else 0.0
            miss = primal[r] = Gy + (h[r] + give - s[r])
            Gy_Gy, z_z, misses, outside = (
                Gy_Gy + Gy * Gy,
                z_z + own * own,
                misses + miss * miss,
                outside + (Gy - s[r]) ** 2,
            )
            gap, pairing, stakes = gap + s[r] * own, pairing + h[r] * own, stakes + fabs(h[r] * own)
            penalty, primal_z = penalty + give * own, primal_z + miss * own
        size_Py = curved = 0.0
        if self.P.nnz:
            self.P.multiply(y, dual)
            size_Py, curved = weight * norm(dual, n), weight * dot(y, dual, n)
        y_y = Gt_z_Gt_z = imbalances = slope = dual_y = 0.0
        for j in range(n):
            miss = dual[j] = (weight * dual[j] if self.P.nnz else 0.0) + (weight * q[j] - Gt_z[j])
            y_y, Gt_z_Gt_z, imbalances = y_y + y[j] * y[j], Gt_z_Gt_z + Gt_z[j] * Gt_z[j], imbalances + miss * miss
            slope, dual_y = slope + weight * q[j] * y[j], dual_y + miss * y[j]
        size_y, size_Gy, size_Gt_z, dual_error = sqrt(y_y), sqrt(Gy_Gy), sqrt(Gt_z_Gt_z), sqrt(imbalances)
        self.gap, self.size, self.dual_size, self.primal_error = gap, size_y, sqrt(z_z), sqrt(misses)
        self.residual = self.tau * (self.primal_error + (dual_error + self.tau * gap) / weight)
        objective = max(fabs(slope + (curved + penalty) / 2), self.weight * MIN_OBJECTIVE)
        self.error = max(
            (self.gap + fabs(primal_z) + fabs(dual_y)) / objective,
            dual_error / max(size_Py, size_Gt_z, CANCELLATION * self.dual_size, self.weight * MIN_OBJECTIVE),
            self.primal_error / max(size_Gy, CANCELLATION * size_y, MIN_OBJECTIVE),
        )
        # Any solution has −⟨h, z⟩ ≤ ⟨Gᵀz, y*⟩ + ⟨compliance · z*, z⟩, and −⟨q, y⟩ ≤ ⟨Py, y*⟩ + ⟨s − Gy, z*⟩.
        conflict = (
            (size_Gt_z * (1 + self.tau * size_y) + self.tau * penalty) / -pairing
            if pairing < -MIN_CONFLICT * stakes
            else INFINITY
        )
        descent = (
            (size_Py * (1 + self.tau * size_y) + sqrt(outside) * (self.weight + self.tau * self.dual_size)) / -slope
            if slope < 0
            else INFINITY
        )
        self.ray_error = min(conflict, descent)
        return 0


@cython.cfunc
@cython.nogil
def _short_of(inverse_step: float, left: float, product: float) -> float:
    """The length that leaves so much of a product, which a step to the boundary would cancel."""
    fraction = 1 - max(left / product, BOLDEST) if left < (1 - MIN_FRACTION) * product else MIN_FRACTION
    return min(fraction / inverse_step, 1.0)
