"""Which CVXPY atom is which function of the catalogue."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hpe_model.canon import private
from hpe_model.canon.expressions.affine import Affine, grouped, is_traced, is_zero, side_by_side, total
from hpe_model.canon.expressions.custom_atoms import CustomAtomNode
from hpe_model.canon.expressions.data import deferred, number_of, varies
from hpe_model.canon.expressions.reader import Node, Reader
from hpe_model.canon.expressions.recording import Deferred, decided, is_differentiable, later, now
from hpe_model.canon.expressions.traced import computed
from hpe_model.canon.rules.quadratics import convex_matrix
from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.model import atoms as fn


@dataclass(frozen=True)
class Match:
    """A node as factors · atom over `count` consecutive parts of the argument, plus an affine rest.

    If there are more parts than the node has entries, each entry is the sum of equally many consecutive parts.
    """

    atom: fn.Atom
    argument: Affine
    count: int
    factors: Numbers = 1.0
    rest: Affine | None = None
    #: The constraints that CVXPY adds for this atom, such as the symmetry of its argument.
    implies: Sequence[cp.Constraint] = ()


Rule = Callable[[Reader, Node], Match | None]
_EXTREMA = tuple(map(private.class_of, (cp.max, cp.min, cp.maximum, cp.minimum)))


def match(read: Reader, node: Node) -> Match | None:
    """The catalogue's form of a node, whose arguments go through `read`. A subclass may be another function."""
    rule = _RULES_BY_CLASS.get(type(node))
    if type(node) in _EXTREMA and any(np.isinf(read(argument).offset).any() for argument in node.args):
        return None  # its cone rule takes an infinite entry for a bound that is slack
    return rule(read, node) if rule else None


def _each(read: Reader, node: Node, atom: fn.Atom, factors: Numbers = 1.0) -> Match:
    """The atom on each entry of the first argument, summed along the node's axis if it has one."""
    argument = _along_axis(read, node)
    return Match(atom, argument, argument.size, factors)


def _reduced(read: Reader, node: Node, atom: fn.Atom) -> Match:
    """The atom on the first argument, or on its slices along the node's axis."""
    return Match(atom, _along_axis(read, node), node.size)


def _along_axis(read: Reader, node: Node) -> Affine:
    return grouped(read(node.args[0]), node.args[0].shape, getattr(node, "axis", None))


def _smallest(read: Reader, node: Node) -> Match:
    return Match(fn.Maximum(), -_along_axis(read, node), node.size, -1.0)


def _sum_largest(read: Reader, node: Node) -> Match:
    return _reduced(read, node, fn.SumLargest(float(min(node.k, node.args[0].size // node.size))))


def _power(read: Reader, node: Node) -> Match | None:
    p, (base,) = number_of(node.p), node.args
    if p == 2:
        return _squares(read, node)
    if p > 1 and type(base) is cp.abs:
        return Match(fn.AbsolutePower(p), read(base.args[0]), node.size)
    return _each(read, node, fn.Inverse()) if p == -1 else None


def _squares(read: Reader, node: Node, factors: Numbers = 1.0) -> Match:
    """The squares of the first argument's entries, or the squared hinge if those are a positive or a negative part."""
    excess = _excess(read, node.args[0])
    if excess is None:
        return _each(read, node, fn.Square(), factors)
    argument = grouped(excess, node.args[0].shape, getattr(node, "axis", None))
    return Match(fn.SquaredHinge(), argument, argument.size, factors)


def _excess(read: Reader, node: Node) -> Affine | None:
    """The u for which the node is ±max(u, 0), if it is. CVXPY writes `neg(x)` as −minimum(x, 0)."""
    node = node.args[0] if type(node) is private.NegExpression else node
    if type(node) not in (cp.maximum, cp.minimum) or len(node.args) != 2:
        return None
    for zero, other in (node.args, node.args[::-1]):
        if zero.is_constant() and is_zero(read(zero).offset):
            u = read.spread(other, node)
            return None if np.isinf(u.offset).any() else u if type(node) is cp.maximum else -u
    return None


def _norm(read: Reader, node: Node) -> Match | None:
    return _reduced(read, node, fn.L2Norm()) if node.p == 2 else None


def _sum_of_squares(read: Reader, node: Node) -> Match | None:
    if not node.args[1].is_constant():
        return None
    divisor = read.number(node.args[1])
    if divisor <= 0:
        raise ValueError(f"quad_over_lin divides by {now(divisor)}. Its second argument must be positive.")
    return _squares(read, node, 1 / divisor)


def _quadratic_form(read: Reader, node: Node) -> Match:
    atom, factors = read.derived(node.args[1], _varying_form_of)
    return Match(atom, read(node.args[0]), np.size(now(factors)), factors)


def _varying_form_of(matrix: Node) -> tuple[fn.Atom, Numbers]:
    """As `_form_of`, with numbers that follow the matrix's parameters."""
    if is_differentiable() and varies(matrix):  # a matrix that is diagonal now has a gradient in every entry
        sign = 1.0 if matrix.is_psd() else -1.0
        return fn.QuadraticForm(deferred(convex_matrix, cp.psd_wrap(matrix if sign > 0 else -matrix))), sign
    form = deferred(_form_of, matrix)
    if not isinstance(form, Deferred):
        return form
    if decided(lambda found: isinstance(found[0], fn.Square), form):
        return fn.Square(), computed(itemgetter(1), form)
    return fn.QuadraticForm(later(lambda found: found[0].P, form)), decided(itemgetter(1), form)


def _form_of(matrix: Node) -> tuple[fn.Atom, Numbers]:
    """uᵀPu as factors times an atom."""
    P = convex_matrix(matrix)
    diagonal = P.diagonal()
    if np.count_nonzero(diagonal) == (P.count_nonzero() if sp.issparse(P) else np.count_nonzero(P)):
        return fn.Square(), diagonal
    P = sp.csr_array(P) if sp.issparse(P) else P
    return (fn.QuadraticForm(P), 1.0) if diagonal.sum() >= 0 else (fn.QuadraticForm(-P), -1.0)


def _log1p(read: Reader, node: Node) -> Match:
    argument = read(node.args[0])
    return Match(fn.NegativeLog(), argument.with_offset(argument.offset + 1), node.size, -1.0)


def _relative_entropy(read: Reader, node: Node) -> Match:
    a, b = (read.spread(argument, node) for argument in node.args)
    rest = total([b, -a]) if isinstance(node, cp.kl_div) else None
    if b.is_constant and np.all(b.offset > 0):
        return Match(fn.NegativeEntropy(), a * (1 / b.offset), node.size, b.offset, rest)
    if a.is_constant and np.all(a.offset >= 0):
        return Match(fn.NegativeLog(), b * (1 / np.where(a.offset > 0, a.offset, 1)), node.size, a.offset, rest)
    return Match(fn.RelativeEntropy(), side_by_side([a, b], node.size), node.size, 1.0, rest)


def _maximum(arguments: list[Affine]) -> Match:
    count = arguments[0].size
    if len(arguments) != 2:
        return Match(fn.Maximum(), side_by_side(arguments, count), count)
    a, b = sorted(arguments, key=lambda argument: -len(argument.columns))
    numbers = a.values, b.values, a.offset, b.offset
    is_alike = np.array_equal(a.columns, b.columns) and np.array_equal(a.rows, b.rows)
    if is_differentiable() and any(map(is_traced, numbers)):  # they may be proportional for these values alone
        is_alike = False
    if is_alike and np.isfinite(ratio := computed(_ratio, *numbers)):
        return Match(fn.Pinball(np.minimum(ratio, 1.0), np.maximum(ratio, 1.0)), a, count)
    return Match(fn.Pinball(0.0, 1.0), total([a, -b]), count, 1.0, b)


def _ratio(a: Array, b: Array, offset_a: Array, offset_b: Array) -> float:
    """The number that takes the first values and offset to the second, or infinity if there is none."""
    if not a.any():
        return np.inf
    largest = np.argmax(np.abs(a))
    ratio = float(b[largest] / a[largest])
    fits = all(np.allclose(ratio * u, v, rtol=1e-15, atol=0) for u, v in ((a, b), (offset_a, offset_b)))
    return ratio if fits else np.inf


def _minimum(read: Reader, node: Node) -> Match:
    found = _maximum([-read.spread(argument, node) for argument in node.args])
    return replace(found, factors=-1.0, rest=-found.rest if found.rest else None)


def _largest_eigenvalue(read: Reader, node: Node) -> Match:
    (A,) = node.args
    symmetric = read.products.is_symmetric(read(A), A.shape)
    symmetry = [] if symmetric else [cp.upper_tri(A) == cp.upper_tri(cp.swapaxes(A, -2, -1))]
    return Match(fn.LargestEigenvalue(), grouped(read(A), A.shape, (-2, -1)), node.size, implies=symmetry)


def _transposed_shape(node: Node) -> tuple[int, int]:
    """A matrix flattened by columns is its transpose flattened by rows, with the same singular values."""
    shape = node.args[0].shape
    return (shape[1], shape[0]) if len(shape) == 2 else (1, node.args[0].size)


RULES: dict[Any, Rule] = {
    cp.quad_over_lin: _sum_of_squares,
    cp.Power: _power,
    cp.PowerApprox: _power,
    cp.QuadForm: _quadratic_form,
    cp.huber: lambda read, node: _each(read, node, fn.Huber(read.number(node.M))) if node.M.is_constant() else None,
    cp.logistic: lambda read, node: _each(read, node, fn.Logistic()),
    cp.log_sum_exp: lambda read, node: _reduced(read, node, fn.LogSumExp()),
    cp.exp: lambda read, node: _each(read, node, fn.Exp()),
    cp.abs: lambda read, node: _each(read, node, fn.L1Norm()),
    cp.norm1: lambda read, node: _each(read, node, fn.L1Norm()),
    cp.Pnorm: _norm,
    cp.PnormApprox: _norm,
    cp.norm_inf: lambda read, node: _reduced(read, node, fn.LinfNorm()),
    cp.maximum: lambda read, node: _maximum([read.spread(argument, node) for argument in node.args]),
    cp.minimum: _minimum,
    cp.max: lambda read, node: _reduced(read, node, fn.Maximum()),
    cp.min: _smallest,
    cp.sum_largest: _sum_largest,
    cp.log: lambda read, node: _each(read, node, fn.NegativeLog(), -1.0),
    cp.log1p: _log1p,
    cp.entr: lambda read, node: _each(read, node, fn.NegativeEntropy(), -1.0),
    cp.rel_entr: _relative_entropy,
    cp.kl_div: _relative_entropy,
    cp.normNuc: lambda read, node: _reduced(read, node, fn.NuclearNorm(_transposed_shape(node))),
    cp.sigma_max: lambda read, node: _reduced(read, node, fn.SpectralNorm(_transposed_shape(node))),
    cp.log_det: lambda read, node: Match(fn.NegativeLogDet(), read(node.args[0]), 1, -1.0),
    cp.lambda_max: _largest_eigenvalue,
    CustomAtomNode: lambda read, node: Match(node.in_catalogue(), read(node.args[0]), 1),
}
_RULES_BY_CLASS: dict[type, Rule] = private.by_class(RULES)
