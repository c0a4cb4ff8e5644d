"""The kernels of functions of one number. Each atom's file states the formula."""

from typing import Any

import cython
from cython.cimports.hpe_solvers.linalg.averages import ROUNDING
from cython.cimports.hpe_solvers.linalg.pointers import Doubles, Size, at, clip
from cython.cimports.hpe_solvers.model.atoms.kernels.kernel import LAST_STEP, MAX_STEPS, Kernel
from cython.cimports.libc.float import DBL_EPSILON
from cython.cimports.libc.math import INFINITY, cbrt, copysign, exp, fabs, log, pow, sqrt


@cython.cfunc
@cython.inline
@cython.nogil
def _indicator(x: float, low: float, high: float) -> float:
    """That of an interval, up to rounding."""
    return 0.0 if low - ROUNDING * fabs(low) <= x <= high + ROUNDING * fabs(high) else INFINITY


class BoxKernel(Kernel):
    def __init__(self, size: Size, lower: Any, upper: Any) -> None:
        Kernel.__init__(self, size, 1)
        self.lower, self.upper = self.parameter(lower, size), self.parameter(upper, size)

    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        for j in range(self.size):
            u[j] = clip(v[j], at(self.lower, j), at(self.upper, j))
        return 0

    def conjugate(self, x: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = x[j] * (at(self.upper, j) if x[j] > 0 else at(self.lower, j) if x[j] < 0 else 0.0)

    def admit(self, x: Doubles) -> cython.void:
        for j in range(self.size):
            if (x[j] > 0 and at(self.upper, j) == INFINITY) or (x[j] < 0 and at(self.lower, j) == -INFINITY):
                x[j] = 0.0

    def second_derivative(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = 0.0 if at(self.lower, j) < u[j] < at(self.upper, j) else INFINITY


class SquareKernel(Kernel):
    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        for j in range(self.size):
            u[j] = v[j] / (1 + 2 * t[j])
        return 0

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        for j in range(self.size):
            x[j] = 2 * u[j]
        return 0

    def value(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = u[j] * u[j]

    def conjugate(self, x: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = x[j] * x[j] / 4

    def second_derivative(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = 2.0


class SquaredHingeKernel(Kernel):
    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        for j in range(self.size):
            u[j] = min(v[j], v[j] / (1 + 2 * t[j]))
        return 0

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        for j in range(self.size):
            x[j] = 2 * max(u[j], 0.0)
        return 0

    def value(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = max(u[j], 0.0) ** 2

    def conjugate(self, x: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = x[j] * x[j] / 4 + _indicator(x[j], 0.0, INFINITY)

    def admit(self, x: Doubles) -> cython.void:
        for j in range(self.size):
            x[j] = max(x[j], 0.0)

    def second_derivative(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = 2.0 * (u[j] > 0)


class HuberKernel(Kernel):
    def __init__(self, size: Size, M: Any) -> None:
        Kernel.__init__(self, size, 1)
        self.M = self.parameter(M, size)

    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        for j in range(self.size):
            size = fabs(v[j])
            u[j] = copysign(max(size / (1 + 2 * t[j]), size - 2 * at(self.M, j) * t[j]), v[j])
        return 0

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        for j in range(self.size):
            x[j] = 2 * clip(u[j], -at(self.M, j), at(self.M, j))
        return 0

    def value(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            inner = min(fabs(u[j]), at(self.M, j))
            out[j] = inner * (2 * fabs(u[j]) - inner)

    def conjugate(self, x: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = x[j] * x[j] / 4 + _indicator(x[j], -2 * at(self.M, j), 2 * at(self.M, j))

    def admit(self, x: Doubles) -> cython.void:
        for j in range(self.size):
            x[j] = clip(x[j], -2 * at(self.M, j), 2 * at(self.M, j))

    def second_derivative(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = 2.0 * (fabs(u[j]) < at(self.M, j))


class PinballKernel(Kernel):
    def __init__(self, size: Size, left: Any, right: Any) -> None:
        Kernel.__init__(self, size, 1)
        self.left, self.right = self.parameter(left, size), self.parameter(right, size)

    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        for j in range(self.size):
            u[j] = v[j] - clip(v[j], t[j] * at(self.left, j), t[j] * at(self.right, j))
        return 0

    def value(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = max(at(self.left, j) * u[j], at(self.right, j) * u[j]) + 0.0

    def conjugate(self, x: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = _indicator(x[j], at(self.left, j), at(self.right, j))

    def admit(self, x: Doubles) -> cython.void:
        for j in range(self.size):
            x[j] = clip(x[j], at(self.left, j), at(self.right, j))

    def second_derivative(self, u: Doubles, out: Doubles) -> cython.void:
        for j in range(self.size):
            out[j] = INFINITY if u[j] == 0 and at(self.left, j) < at(self.right, j) else 0.0


class LinearKernel(PinballKernel):
    """Its two slopes are equal."""

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        for j in range(self.size):
            x[j] = at(self.left, j)
        return 0


class AbsolutePowerKernel(Kernel):
    def __init__(self, size: Size, p: Any) -> None:
        Kernel.__init__(self, size, 1)
        self.p = self.parameter(p, size)

    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        """The equation |u| + tp|u|^(p − 1) = |v| is convex in |u| if p ≥ 2, and otherwise in |u|^(p − 1)."""
        for j in range(self.size):
            p, size = at(self.p, j), fabs(v[j])
            if p >= 2:
                size = _root_of_powers(1.0, t[j] * p, p - 1, size)
            else:
                size = _power(_root_of_powers(t[j] * p, 1.0, 1 / (p - 1), size), 1 / (p - 1))
            u[j] = copysign(size, v[j])
        return 0


@cython.cfunc
@cython.inline
@cython.nogil
def _power(z: float, r: float) -> float:
    return z * z if r == 2 else pow(z, r)


@cython.cfunc
@cython.nogil
def _root_of_powers(a: float, b: float, r: float, total: float) -> float:
    """The z ≥ 0 with az + bzʳ = total, for r ≥ 1. Newton's method descends from where one summand is the total."""
    if r == 2:
        return 2 * total / (a + sqrt(a * a + 4 * b * total))
    z = min(total / a, pow(total / b, 1 / r))
    for _ in range(MAX_STEPS):
        ratio = b * _power(z, r - 1)
        step = ((a + ratio) * z - total) / (a + r * ratio)
        z -= step
        if not r * fabs(step) > LAST_STEP * z:
            break
    return z


def wright_omega(x: float) -> float:
    """The ω with ω + log ω = x, which is Lambert's W(exp x).

    The first guess is within a tenth, so two steps of Fritsch, Shafer and Crowley's fourth-order method suffice.
    """
    if x < 1:
        omega = exp(x)
        if omega < DBL_EPSILON:
            return omega
        omega /= 1 + 2 * omega / 3
    elif x * DBL_EPSILON**2 < 1:
        omega = x - log(x) * (1 - 1 / x)
    else:
        return x
    for _ in range(2):
        error = x - omega - log(omega)
        q = 2 * (1 + omega) * (1 + omega + 2 * error / 3)
        omega += omega * error * (q - error) / ((1 + omega) * (q - 2 * error))
    return omega


@cython.cfunc
@cython.nogil
def _prox_of_exp(v: float, t: float) -> float:
    """ω = t · exp(u) solves ω + log ω = v + log t. Of u's two formulas, this takes the one that does not cancel."""
    omega = wright_omega(v + log(t))
    return v - omega if omega < 1 else log(omega / t)


class ExpKernel(Kernel):
    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        for j in range(self.size):
            u[j] = _prox_of_exp(v[j], t[j])
        return 0


class LogisticKernel(Kernel):
    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        """g(u) = u + g(−u) mirrors the root to u ≤ 0, where u + tg′(u) is convex and g′(u) ≥ exp(u)/2."""
        for j in range(self.size):
            is_mirrored: cython.bint = v[j] > t[j] / 2
            target = t[j] - v[j] if is_mirrored else v[j]
            root = _prox_of_exp(target, t[j] / 2)
            for _ in range(MAX_STEPS):
                slope = 1 / (1 + exp(-root))
                step = (root + t[j] * slope - target) / (1 + t[j] * slope * (1 - slope))
                root -= step
                if not fabs(step) > LAST_STEP * (fabs(root) + 1):
                    break
            u[j] = -root if is_mirrored else root
        return 0

    def gradient(self, u: Doubles, x: Doubles) -> cython.int:
        for j in range(self.size):
            x[j] = 1 / (1 + exp(-u[j]))
        return 0


class NegativeLogKernel(Kernel):
    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        """The roots of u² − vu − t have the product −t, which gives the small one without cancellation."""
        for j in range(self.size):
            large = (fabs(v[j]) + sqrt(v[j] * v[j] + 4 * t[j])) / 2
            small = t[j] / large
            u[j] = large if v[j] > 0 else small
        return 0


class NegativeEntropyKernel(Kernel):
    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        for j in range(self.size):
            u[j] = t[j] * wright_omega(v[j] / t[j] - 1 - log(t[j]))
        return 0


class InverseKernel(Kernel):
    def prox(self, v: Doubles, t: Doubles, u: Doubles) -> cython.int:
        """u − t/u² − v is concave and rising, so Newton's method starts below its root."""
        for j in range(self.size):
            root = max(v[j], sqrt(t[j] / (cbrt(t[j]) + max(-v[j], 0.0))))
            for _ in range(MAX_STEPS):
                pull = t[j] / (root * root)
                step = (root - pull - v[j]) / (1 + 2 * pull / root)
                root -= step
                if not fabs(step) > LAST_STEP * root:
                    break
            u[j] = root
        return 0
