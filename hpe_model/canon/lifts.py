"""The cone rule for one atom alone, where the catalogue does not have the atom or it is nested in another."""

import warnings

import cvxpy as cp

from hpe_model.canon import private
from hpe_model.canon.reader import Node
from hpe_model.own_atoms import OwnAtom

# `perspective` compiles its argument for a solver of this name, and takes the cones that it finds.
_CONTEXT = private.SolverInfo(solver="HPE", supported_constraints=frozenset())


class Lift:
    """`stand_in` is affine, and may take the atom's place as long as `cones` hold.

    The atom's arguments are hidden from CVXPY behind `aliases`, so that they keep their structure.
    """

    def __init__(self, node: Node) -> None:
        self.aliases: list[tuple[cp.Variable, Node]] = []
        #: The nodes whose values the rule may have copied.
        self.copied: list[Node] = [node]
        if isinstance(node, OwnAtom):
            self.stand_in, self.cones, self.copied = cp.Variable(), [], []
        elif isinstance(node, private.Atom) and not isinstance(node, private.OPAQUE):
            arguments = [argument if argument.is_constant() else self._alias(argument) for argument in node.args]
            self.copied = [each for each in (*arguments, *(node.get_data() or ())) if isinstance(each, cp.Expression)]
            self.stand_in, self.cones = private.Dcp2Cone().canonicalize_expr(node, arguments, False)
        else:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # advice on power cones
                self.stand_in, self.cones = private.Dcp2Cone(solver_context=_CONTEXT).canonicalize_tree(node, False)
        if type(self.stand_in) is type(node) and not self.cones:
            raise cp.SolverError(
                f"HPE does not know the atom {type(node).__name__}. Define it with hpe_model.atom, or rewrite it."
            )

    def _alias(self, argument: Node) -> cp.Variable:
        alias = cp.Variable(argument.shape, symmetric=argument.ndim == 2 and argument.is_symmetric())
        self.aliases.append((alias, argument))
        return alias
