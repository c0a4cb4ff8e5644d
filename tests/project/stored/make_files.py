"""Wrote the `version_1_*` files. They stand for those that users hold, so they are never written again."""

import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import hpe_model as hm
from hpe_solvers.certify.certificate import certificate_of
from hpe_solvers.certify.residuals import examine
from hpe_solvers.linalg.arrays import spans
from hpe_solvers.linalg.maps import Chain, Convolution, Dense, Kronecker, Selection, Sparse, Stack, Sum
from hpe_solvers.linalg.maps.transposed import Transposed
from hpe_solvers.model import Model, Term
from hpe_solvers.model.atoms import Square
from hpe_solvers.model.scaling import Scaling
from model.test_atoms import CASES


def catalogue():
    """A certificate with every atom, at an output of its prox, and with every kind of map."""
    rng = np.random.default_rng(0)
    cases = [case[:3] for case in CASES.values() if case[1] < 100]
    lengths = [width * count for _, width, count in cases]
    n, terms, point, multipliers = sum(lengths), [], [], []
    for (atom, _, count), span in zip(cases, spans(lengths), strict=True):
        columns = np.arange(n)[span]
        terms.append(Term(atom, Selection(columns, n), rng.standard_normal(len(columns)), rng.uniform(0.5, 2, count)))
        u = terms[-1].proximal(1.0)(v := rng.standard_normal(len(columns)))
        point.append(u - terms[-1].b)
        multipliers.append(v - u)
    six = Selection(np.arange(6), n, rng.standard_normal(6))
    block = Chain(Kronecker(rng.standard_normal((2, 3)), 2), six)
    parts = [Sum([block, Dense(rng.standard_normal((4, 2)), np.array([5, 1]), n)])]
    parts += [Chain(Convolution(rng.standard_normal(3), 6), six), Transposed(Sparse(sp.eye_array(n, 3, k=-2)))]
    terms.append(Term(Square(), Stack(parts, n), np.ones(15), np.ones(15)))
    model = Model(tuple(terms), np.array(lengths), 1.5)
    with np.errstate(all="ignore"):
        found = examine(model, Scaling(model), np.concatenate(point), [*multipliers, None], mend=True)
    return certificate_of(model, found)


def problems():
    """The first has the solution (2, 0, 0), where its objective is 7.25."""
    x = cp.Variable(3, name="x")
    cost = cp.sum_squares(x - np.array([4, 0.5, -1])) + cp.norm1(x)
    yield "certificate", hm.Problem(cp.Minimize(cost), [x >= 0, cp.sum(x) <= 2])
    yield "infeasible", hm.Problem(cp.Minimize(cost), [x >= 1, cp.sum(x) <= 2])
    yield "unbounded", hm.Problem(cp.Maximize(x[0] - cp.abs(x[1])), [x[0] <= x[2]])


if __name__ == "__main__":
    folder, results = Path(__file__).parent, {}
    catalogue().save(folder / "version_1_catalogue.npz")
    for name, problem in problems():
        problem.solve(warm_start=False)
        results[name] = hm.result(problem)
        results[name].certificate.save(folder / f"version_1_{name}.npz")
    (folder / "version_1_results.pickle").write_bytes(pickle.dumps(results, protocol=4))
