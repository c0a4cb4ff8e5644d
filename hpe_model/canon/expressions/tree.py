"""One walk over a problem: its variables, and the data that can change."""

import gc
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from math import prod
from operator import attrgetter
from typing import Any

import cvxpy as cp
import numpy as np

from hpe_model.canon import private
from hpe_model.canon.expressions.affine import LARGE
from hpe_model.canon.expressions.data import checked_value
from hpe_model.canon.expressions.footprint import check_memory
from hpe_model.canon.expressions.operators import Applied
from hpe_solvers.linalg.shared_setting import SharedSetting

Node = Any  # a CVXPY expression, constraint or objective
CONSTANT, AFFINE, OTHER = range(3)
# How a node's degree follows from those of its children. Any other node has the degree OTHER, and CVXPY decides.
VARIABLE, DATA, LINEAR, PRODUCT = "variable", "data", "linear", "product"
_LINEAR = (
    *(private.AddExpression, private.NegExpression, private.index, private.special_index, private.Promote),
    *(private.Hstack, private.Vstack, cp.reshape, cp.transpose, cp.Sum, cp.Trace),
)
_arguments = attrgetter("args")
# For each level of a tree, we use up to this many times as many stack frames as CVXPY does.
DEPTH_RATIO = 8
# Recording one use of a parameter takes as long as reading some five nodes, so a twentieth of this many.
NODES_PER_USE = 100
# This many uses are recorded in any tree, which spares the second solve a reading.
FEW_USES = 100


@SharedSetting
@contextmanager
def _deep_and_uncollected() -> Iterator[None]:
    limit, collecting = sys.getrecursionlimit(), gc.isenabled()
    sys.setrecursionlimit(raised := min(DEPTH_RATIO * limit, 2**31 - 1))
    gc.disable()
    try:
        yield
    finally:
        if sys.getrecursionlimit() == raised:  # otherwise another thread has set a limit of its own
            sys.setrecursionlimit(limit)
        if collecting:
            gc.enable()


@contextmanager
def reading() -> Iterator[None]:
    """Raise the recursion limit to fit any tree that CVXPY can build, and pause garbage collection for speed.

    NumPy's warnings are off, because we report data that is not finite ourselves, with its cause.
    """
    with _deep_and_uncollected, np.errstate(all="ignore"):
        yield


class Tree:
    """Nodes are known by `id`. CVXPY copies constants, so only parameters and operators can change."""

    def __init__(self, problem: cp.Problem, needs_values: bool = True) -> None:
        self.nodes: dict[int, Node] = {}
        self._degrees: dict[int, int] = {}
        self._repeats: Counter[int] = Counter()
        with reading():
            self._visit(problem)
        del self.nodes[id(problem)], self._degrees
        _reserve(self.nodes.values())
        by_kind = defaultdict(list)
        for node in self.nodes.values():
            by_kind[type(node)].append(node)

        def all_of(wanted: Any) -> list[Node]:
            found = [nodes for kind, nodes in by_kind.items() if issubclass(kind, wanted)]
            return found[0] if len(found) == 1 else [n for n in self.nodes.values() if found and isinstance(n, wanted)]

        self.variables: list[cp.Variable] = all_of(cp.Variable)
        atoms = [node for kind, nodes in by_kind.items() if issubclass(kind, private.Atom) for node in nodes]
        check_memory(problem, self.variables, atoms)
        #: The atoms inside expressions that have no entries. As in CVXPY, their domains stay in force.
        self.emptied: list[Node] = [found for node in atoms if 0 in node.shape for found in _nonlinear(node.args)]
        for form in all_of(cp.QuadForm):
            private.note_definite(form.args[1])
        self.is_complex = any(leaf.is_complex() for leaf in (*self.variables, *all_of(cp.Parameter))) or any(
            constant.value.dtype.kind == "c" for constant in all_of(cp.Constant)
        )
        #: Whether CVXPY would call a solver, or write to variables, to evaluate the tree.
        self.is_opaque = bool(all_of(private.OPAQUE))
        self.has_indicator = private.indicator in by_kind
        self.parameters: list[cp.Parameter] = all_of(cp.Parameter)
        self.operators: list[Applied] = all_of(Applied)
        for parameter in self.parameters if needs_values else ():
            checked_value(parameter)

    def _visit(self, node: Node) -> int:
        """The node's degree. CVXPY is told what is constant or affine, which it takes far longer to find itself."""
        key, (children_of, role) = id(node), _rule(node.__class__)
        self.nodes[key] = node
        children, known = children_of(node), self._degrees
        degrees = [self._again(child) if id(child) in known else self._visit(child) for child in children]
        if role is VARIABLE or role is DATA:
            degree = AFFINE if role is VARIABLE else CONSTANT
        elif role is None or 0 in node.shape:
            degree = OTHER
        else:
            degree = max(degrees) if role is LINEAR else sum(degrees)
            if degree <= AFFINE:
                private.note_constant(node, degree == CONSTANT)
        if degree >= OTHER:
            for child, child_degree in zip(children, degrees, strict=True):
                if child_degree == AFFINE and child.args:
                    private.note_affine(child)
        known[key] = degree
        return degree

    def _again(self, node: Node) -> int:
        self._repeats[id(node)] += 1
        return self._degrees[id(node)]

    @cached_property
    def once(self) -> set[int]:
        """The nodes that one parent reads, once."""
        return self.nodes.keys() - self._repeats.keys()

    @property
    def is_cheap_to_record(self) -> bool:
        """Whether parameters reach so little of the tree that recording takes little time."""
        uses = sum(1 + self._repeats[id(each)] for each in self.parameters)
        return 0 < uses <= max(len(self.nodes) / NODES_PER_USE, FEW_USES) and self.is_small

    @property
    def is_small(self) -> bool:
        """Whether no expression is large. A constant may be, as a recording does not follow its entries."""
        varying = (node for node in self.nodes.values() if type(node) is not cp.Constant)
        return all(prod(getattr(node, "shape", ())) <= LARGE for node in varying)


def reserve_ids(*roots: Node) -> None:
    """Keep whatever is created from now on from taking an id that occurs in these trees.

    CVXPY counts ids from 1 in each process, so those of an unpickled problem may not have been given out here yet.
    """
    nodes, pending = {}, list(roots)
    while pending:
        if id(node := pending.pop()) not in nodes:
            nodes[id(node)] = node
            pending += _children(node)
    _reserve(nodes.values())


def _reserve(nodes: Iterable[Node]) -> None:
    largest = 0
    for node in nodes:
        largest = max(largest, getattr(node, "id", 0))
        if type(node) is private.SuppFuncAtom:  # it holds its set as a cone form, outside the tree
            reserve_ids(node._parent.x, *node._parent.constraints)
    private.skip_ids_up_to(largest)


def _nonlinear(nodes: Iterable[Node]) -> Iterator[Node]:
    """The outermost atoms in these trees that are neither affine nor constant."""
    for node in nodes:
        if isinstance(node, private.Atom) and not node.is_constant():
            yield from _nonlinear(node.args) if isinstance(node, private.AffAtom) else [node]


def _children(node: Node) -> list[Node]:
    return _rule(node.__class__)[0](node)


@cache
def _rule(kind: type) -> tuple[Callable[[Node], list[Node]], str | None]:
    """The children of a node of this class, and its role."""
    if issubclass(kind, private.Leaf):
        return (
            (lambda node: _expressions(node.bounds), VARIABLE) if issubclass(kind, cp.Variable) else (_arguments, DATA)
        )
    if issubclass(kind, private.MulExpression):
        return _arguments, PRODUCT
    if kind in _LINEAR:
        return _arguments, LINEAR
    if issubclass(kind, private.Equality | private.Inequality):
        return lambda node: [node.expr], None
    if issubclass(kind, cp.perspective):
        return lambda node: [*node.args, node.f], None
    if issubclass(kind, cp.Problem):
        return lambda node: [node.objective, *node.constraints], None
    return lambda node: [*node.args, *_expressions(node.get_data())], None


def _expressions(candidates: Any) -> list[Node]:
    return [each for each in candidates or () if isinstance(each, cp.Expression)]
