"""Newton's method as the inner method of HPE, section 2.2, for min g(Ky + b).

With z = (y, x), the operator is T(z) = (Kᵀx, ∂g*(x) − Ky − b). Its proximal point from the centre (y₀, x₀) solves

    Kᵀx + (y − y₀)/λ = 0,    a = prox of g at (a + x),    where a = Ky + b − (x − x₀)/λ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpe_solvers.linalg.arrays import Array
from hpe_solvers.paper.steps.hpe import extragradient


class ProxProblem(NamedTuple):
    """g(Ky + b), with the prox of g at the step 1, and that prox's Jacobian as a matrix."""

    K: Array
    b: Array
    prox: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]


class NewtonStep(NamedTuple):
    """Newton's iterate, the pair ṽ ∈ T(z̃) that it gives, and the next centre, which moves only if (8) holds."""

    iterate: Array
    z_tilde: Array
    v_tilde: Array
    is_accepted: bool
    z: Array


@dataclass(frozen=True)
class NewtonHpe:
    lam: float
    sigma: float

    def step(self, problem: ProxProblem, z: Array, iterate: Array) -> NewtonStep:
        """One Newton step from the iterate towards the proximal point of z."""
        (K, b, prox, jacobian), lam = problem, self.lam
        m, n = K.shape
        y, x = iterate[:n], iterate[n:]
        a = K @ y + b - (x - z[n:]) / lam
        J = jacobian(a + x)
        G = np.eye(m) - J
        matrix = np.block([[np.eye(n) / lam, K.T], [G @ K, -G / lam - J]])
        iterate = iterate - np.linalg.solve(matrix, np.append(K.T @ x + (y - z[:n]) / lam, a - prox(a + x)))

        # One more prox gives x̃ ∈ ∂g(u), and so a point of T's graph, with ε = 0.
        y, x = iterate[:n], iterate[n:]
        a = K @ y + b - (x - z[n:]) / lam
        u = prox(a + x)
        x_tilde = a + x - u
        z_tilde, v_tilde = np.append(y, x_tilde), np.append(K.T @ x_tilde, u - K @ y - b)
        holds = np.linalg.norm(lam * v_tilde + z_tilde - z) <= self.sigma * np.linalg.norm(z_tilde - z)  # (8)
        return NewtonStep(iterate, z_tilde, v_tilde, bool(holds), extragradient(z, v_tilde, lam) if holds else z)
