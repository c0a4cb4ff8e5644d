"""One walk over a problem: its variables, the data that can change, and what depends on that data."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hpe_model.canon import private
from hpe_model.canon.data import same
from hpe_model.operators import Applied

Node = Any  # a CVXPY expression, constraint or objective


class Tree:
    """Nodes are known by `id`. CVXPY copies constants, so only parameters and operators can change."""

    def __init__(self, problem: cp.Problem) -> None:
        self.nodes: dict[int, Node] = {}
        pending = [problem.objective, *problem.constraints][::-1]
        while pending:
            node = pending.pop()
            if id(node) not in self.nodes:
                self.nodes[id(node)] = node
                pending += _children(node)[::-1]
        by_kind = defaultdict(list)
        for node in self.nodes.values():
            by_kind[type(node)].append(node)

        def all_of(wanted: Any) -> list[Node]:
            found = [nodes for kind, nodes in by_kind.items() if issubclass(kind, wanted)]
            return found[0] if len(found) == 1 else [n for n in self.nodes.values() if found and isinstance(n, wanted)]

        self.variables: list[cp.Variable] = all_of(cp.Variable)
        self.is_complex = any(leaf.is_complex() for leaf in (*self.variables, *all_of(cp.Parameter))) or any(
            constant.value.dtype.kind == "c" for constant in all_of(cp.Constant)
        )
        #: Whether CVXPY would call a solver, or write to variables, to evaluate the tree.
        self.is_opaque = bool(all_of(private.OPAQUE))
        self.inputs: list[Node] = all_of(cp.Parameter) + all_of(Applied)
        self._states = [_state(node) for node in self.inputs]

    def changes(self) -> set[int]:
        """The nodes that depend on data which has changed since the last call."""
        old, self._states = self._states, [_state(node) for node in self.inputs]
        return self._above(node for node, *pair in zip(self.inputs, old, self._states, strict=True) if not same(*pair))

    @cached_property
    def frontier(self) -> set[int]:
        """The nodes that may be read again after a change. Below an affine one that cannot change, none is."""
        varying = self._above(self.inputs)
        found, pending = set(varying), [self.nodes[key] for key in varying]
        while pending:
            for child in _children(pending.pop()):
                if id(child) not in found:
                    found.add(id(child))
                    pending += [] if isinstance(child, cp.Expression) and child.is_affine() else [child]
        return found

    @cached_property
    def _parents(self) -> dict[int, list[int]]:
        parents = defaultdict(list)
        for key, node in self.nodes.items():
            for child in _children(node):
                parents[id(child)].append(key)
        return parents

    def _above(self, nodes: Iterable[Node]) -> set[int]:
        """A variable's bounds do not change the expressions that it is in."""
        found, pending = set(), [id(node) for node in nodes]
        while pending:
            if (key := pending.pop()) not in found:
                found.add(key)
                pending += [] if type(self.nodes[key]) is cp.Variable else self._parents.get(key, [])
        return found


def _children(node: Node) -> list[Node]:
    return _rule(type(node))(node)


def _rule(kind: type) -> Any:
    if kind not in _RULES:
        _RULES[kind] = next(rule for base, rule in list(_RULES.items()) if issubclass(kind, base))
    return _RULES[kind]


def _expressions(candidates: Any) -> list[Node]:
    return [each for each in candidates or () if isinstance(each, cp.Expression)]


_RULES: dict[type, Any] = {
    cp.Variable: lambda node: _expressions(node.bounds),
    private.Leaf: lambda node: [],
    private.AffAtom: lambda node: node.args,
    private.Equality: lambda node: [node.expr],
    private.Inequality: lambda node: [node.expr],
    cp.perspective: lambda node: [*node.args, node.f],
    cp.Problem: lambda node: [node.objective, *node.constraints],
    object: lambda node: [*node.args, *_expressions(node.get_data())],
}


def _state(node: Node) -> Any:
    """A copy of what the node now stands for."""
    if isinstance(node, Applied):
        return node.fingerprint()
    value = private.value_of(node)
    if value is None:
        raise cp.error.ParameterError(f"The parameter {node.name()} has no value. Give it one before solving.")
    return value.copy() if sp.issparse(value) else np.array(value)
