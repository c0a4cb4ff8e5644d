"""CVXPY problems that we solve by default."""

from typing import Any

import cvxpy as cp

from hpe_model.canon import private


class Problem(cp.Problem):
    """A `cvxpy.Problem` whose `solve()` uses our method, unless a solver or another method is named."""

    def solve(self, *args: Any, **kwargs: Any) -> Any:
        named = (*args[:1], kwargs.get("solver"), kwargs.get("solver_path"), kwargs.get("method"))
        if all(choice is None for choice in named):
            kwargs["method"] = "hpe"
        if (method := kwargs.get("method")) not in (None, *self.REGISTERED_SOLVE_METHODS):
            raise ValueError(f'There is no method {method!r}. Use method="hpe", and algorithm= to pick its algorithm.')
        return super().solve(*args, **kwargs)


class TwoBlockProblem(Problem):
    """min f(y) + g(s) subject to Cy + Ds = c: problem (79) of the paper.

    `f` and `g` are convex scalar expressions in different variables. Either may be a number, or a set
    made by `indicator`. `constraint` is one affine equality.
    """

    def __init__(self, f: cp.Expression | float, g: cp.Expression | float, constraint: cp.Constraint) -> None:
        self.f, self.g = _block("f", f), _block("g", g)
        if not isinstance(constraint, private.Equality | cp.Zero):
            raise ValueError(
                f"The constraint must be one equality, C @ y + D @ s == c, not a {type(constraint).__name__}. "
                "Put other constraints into f or g with indicator(...), or use Problem."
            )
        in_f = {variable.id for variable in self.f.variables()}
        if shared := [variable.name() for variable in self.g.variables() if variable.id in in_f]:
            raise ValueError(
                f"f and g must have different variables, but both have {', '.join(shared)}. "
                "Give g a copy that the constraint ties to it, or use Problem."
            )
        self.constraint = constraint
        #: The variables that make up y. One that occurs only in the constraint belongs to s, unless f has no variables.
        self.y_variables = self.f.variables() or [
            variable
            for variable in constraint.variables()
            if all(variable is not other for other in self.g.variables())
        ]
        super().__init__(cp.Minimize(self.f + self.g), [constraint])

    def __copy__(self) -> "TwoBlockProblem":
        """An unsolved problem with the same blocks and constraint."""
        return type(self)(self.f, self.g, self.constraint)


def _block(name: str, function: cp.Expression | float) -> cp.Expression:
    if isinstance(function, cp.Constraint | list | cp.Minimize | cp.Maximize):
        raise ValueError(f"{name} must be an expression. Leave out Minimize, and write a set as indicator(...).")
    expression = cp.Expression.cast_to_const(function)
    if not expression.is_scalar():
        raise ValueError(f"{name} must be a scalar, but it has the shape {expression.shape}. Sum its entries.")
    return expression
