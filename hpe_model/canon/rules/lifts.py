"""Lifting: one atom is written with an epigraph variable and cones, if it has no prox or is nested in another."""

import cvxpy as cp

from hpe_model.canon import private
from hpe_model.canon.expressions.custom_atoms import CustomAtomNode
from hpe_model.canon.expressions.data import hidden_parameters, pin
from hpe_model.canon.expressions.reader import Node, Reader
from hpe_model.canon.rules.cone_rules import with_our_rules

# `perspective` compiles its argument for a solver of this name, and takes the cones that it finds.
_CONTEXT = private.SolverInfo(solver="HPE", supported_constraints=frozenset())
_HUBER = private.class_of(cp.huber)


class Lift:
    """`stand_in` is affine, and may take the atom's place as long as `cones` hold.

    The atom's arguments are hidden from CVXPY behind `aliases`, so that they keep their structure.
    """

    def __init__(self, node: Node, read: Reader) -> None:
        self.aliases: list[tuple[cp.Variable, Node]] = []
        if type(node) is not _HUBER:  # its threshold stays an expression, as arguments do
            pin(hidden_parameters(node))  # a rule may copy their values
        if isinstance(node, CustomAtomNode):
            self.stand_in, self.cones = cp.Variable(), []
        elif isinstance(node, private.Atom) and not isinstance(node, private.OPAQUE):
            arguments = [each if each.is_constant() else self._alias(each, read) for each in node.args]
            self.stand_in, self.cones = with_our_rules(private.Dcp2Cone()).canonicalize_expr(node, arguments, False)
            if all(alias.attributes["symmetric"] for alias, _ in self.aliases):
                # CVXPY loses track of the symmetry in X − Z, and would turn its rounding errors into equalities.
                self.cones = [cone for cone in self.cones if not _asks_for_symmetry(cone)]
        else:
            rules = with_our_rules(private.Dcp2Cone(solver_context=_CONTEXT))
            self.stand_in, self.cones = rules.canonicalize_tree(node, False)
        if type(self.stand_in) is type(node) and not self.cones:
            raise cp.SolverError(
                f"HPE does not know the atom {type(node).__name__}. Define it with hpe_model.atom, or rewrite it."
            )

    def _alias(self, argument: Node, read: Reader) -> cp.Variable:
        alias = cp.Variable(argument.shape, symmetric=read.products.is_symmetric(read(argument), argument.shape))
        self.aliases.append((alias, argument))
        return alias


def _asks_for_symmetry(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, private.Equality) and all(isinstance(side, cp.upper_tri) for side in constraint.args)
