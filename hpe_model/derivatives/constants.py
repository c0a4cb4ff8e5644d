"""The derivative of an expression that has parameters and no variables. It is what frees a model from DPP."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hpe_model.canon import private
from hpe_model.canon.expressions.data import Given, evaluated, flattened, hidden_parameters
from hpe_model.canon.expressions.lowering import Lowering
from hpe_model.canon.expressions.reader import Node, rule_for
from hpe_model.canon.forms.collector import Collector
from hpe_solvers.linalg.maps import LinearMap, Selection, chain, from_matrix
from hpe_solvers.linalg.matrices import dense


class Differential(NamedTuple):
    """A linear map. `push` takes a change forwards, and `pull`, its adjoint, takes a gradient back."""

    push: Callable[[Any], Any]
    pull: Callable[[Any], Any]


class Parts(dict[Any, Any]):
    """The changes or the gradients of an object's parts. Those that are missing are zero."""

    def __add__(self, other: "Parts") -> "Parts":
        return Parts(self | other | {key: self[key] + other[key] for key in self.keys() & other.keys()})


def of_constant(node: Node, given: Given) -> Differential:
    """From the parameters, as `Parts` by their `id`, to the node's value."""
    if isinstance(node, cp.Parameter):
        return Differential(lambda changes: changes[id(node)], lambda gradient: Parts({id(node): gradient}))
    if hidden := hidden_parameters(node):
        raise cp.SolverError(f"HPE has no derivative of {node} in {hidden[0].name()}. Make that a constant.")
    links = [
        (of_constant(each, given), _of_atom(node, k, given)) for k, each in enumerate(node.args) if each.parameters()
    ]
    return Differential(
        lambda changes: reduce(add, [outer.push(inner.push(changes)) for inner, outer in links]),
        lambda gradient: reduce(add, [inner.pull(outer.pull(gradient)) for inner, outer in links]),
    )


def _of_atom(node: Node, k: int, given: Given) -> Differential:
    if isinstance(node, private.Wrap | private.NegExpression) or (type(node) is cp.transpose and node.ndim <= 2):
        return Differential(*[lambda value: node.numeric([value])] * 2)  # these keep a sparse matrix sparse
    J, shape = _jacobian(node, k, [evaluated(each, given) for each in node.args]), node.args[k].shape
    return Differential(
        lambda change: J.apply(flattened(change)).reshape(node.shape, order="F"),
        lambda gradient: J.adjoint(flattened(gradient)).reshape(shape, order="F"),
    )


def _jacobian(node: Node, k: int, values: list[Any]) -> LinearMap:
    """An atom that is affine in this argument is read as a model's would be, so a product keeps its structure."""
    change = cp.Variable(node.args[k].shape)
    if isinstance(node, private.DivExpression) and k == 1:
        linear = cp.multiply(-dense(values[0]) / dense(values[1]) ** 2, change)
    elif isinstance(node, cp.convolve | cp.conv):  # it commutes, and CVXPY wants the constant first
        linear = node.copy([cp.Constant(values[1 - k]), change])
    elif rule_for(node.__class__) and not isinstance(node, cp.cumsum):
        # Whatever is added is left out, as it may be infinite.
        is_factor = isinstance(node, private.MulExpression | private.DivExpression | cp.kron)
        others = [value if is_factor else np.zeros(np.shape(value)) for value in values]
        linear = node.copy([change if j == k else cp.Constant(value) for j, value in enumerate(others)])
    elif isinstance(node, private.Elementwise) and any(each.shape != node.shape for each in node.args):
        # CVXPY's rules are wrong for an argument that is broadcast.
        values = [np.broadcast_to(dense(value), node.shape) for value in values]
        sources = np.broadcast_to(np.arange(change.size).reshape(change.shape, order="F"), node.shape)
        whole = _jacobian(node.copy([cp.Constant(value) for value in values]), k, values)
        return chain(whole, Selection(flattened(sources), change.size))
    elif (transposed := private.jacobian(node, [np.asarray(dense(value), float) for value in values], k)) is not None:
        return from_matrix(
            sp.csr_array(
                transposed.T if sp.issparse(transposed) else np.reshape(transposed, (change.size, -1)).T, dtype=float
            )
        )
    else:
        raise cp.SolverError(f"{node} has no derivative at these values. Make it a parameter of its own.")
    found = Collector([change])
    affine = found.read(linear)
    return Lowering(found.products, found.n)(affine)
