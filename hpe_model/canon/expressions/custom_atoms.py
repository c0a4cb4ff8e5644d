"""`atom(value=, prox=, conjugate=, prox_derivative=)`: a convex function given by its prox."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.model.atoms.custom import CustomAtom, CustomFunction


def atom(
    *,
    value: Callable[[Array], float],
    prox: Callable[[Array, float], Array],
    conjugate: Callable[[Array], float] | None = None,
    prox_derivative: Callable[[Array, float, Array], Array] | None = None,
) -> Callable[[cp.Expression], cp.Expression]:
    """A closed convex function g of one real array, which can be applied to any affine expression.

    Args:
        value: u ↦ g(u), a number, and infinity outside the domain.
        prox: (v, t) ↦ the u that minimises g(u) + ‖u − v‖²/(2t), for any number t > 0.
        conjugate: x ↦ sup ⟨x, u⟩ − g(u). The certificate needs none.
        prox_derivative: (v, t, dv) ↦ the derivative of the prox at v along dv. Without it, differences serve.
    """
    function = CustomFunction(value, prox, conjugate, prox_derivative)
    return lambda expression: CustomAtomNode(expression, function)


@lru_cache(maxsize=16)
def _checked(function: CustomFunction, shape: tuple[int, ...]) -> CustomAtom:
    found = CustomAtom(function, shape)
    found.check()
    return found


class CustomAtomNode(private.Atom):
    """A custom atom applied to an expression: convex, scalar, and of unknown sign and monotonicity."""

    def __init__(self, expression: cp.Expression, function: CustomFunction) -> None:
        self.function = function
        super().__init__(expression)

    def in_catalogue(self) -> CustomAtom:
        """Its prox is checked against its value, once for each shape."""
        return _checked(self.function, self.args[0].shape)

    def numeric(self, values: list[Any]) -> float:
        return float(
            CustomAtom(self.function, self.args[0].shape).value(
                np.ravel(dense(values[0]), order="F")[None].astype(float)
            )[0]
        )

    def graph_implementation(self, arg_objs: list[Any], shape: tuple[int, ...], data: Any = None) -> Any:
        raise cp.SolverError(f'The atom {self.name()} has a prox but no cone form. Solve with method="hpe".')

    def shape_from_args(self) -> tuple[()]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def _grad(self, values: list[Any]) -> list[None]:
        return [None]

    def get_data(self) -> list[CustomFunction]:
        return [self.function]

    def name(self) -> str:
        return f"{self.function.name}({self.args[0].name()})"
