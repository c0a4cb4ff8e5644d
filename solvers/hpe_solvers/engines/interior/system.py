"""The cones of a cone program, and the KKT system that they share."""

from functools import cached_property

import numpy as np

from hpe_solvers.engines.interior.cones.barrier import Barrier, LinearRows
from hpe_solvers.engines.interior.cones.nonsymmetric import Exponential, Power
from hpe_solvers.engines.interior.cones.second_order import SecondOrder
from hpe_solvers.engines.interior.cones.semidefinite import Semidefinite
from hpe_solvers.engines.interior.path import Path
from hpe_solvers.engines.interior.program import Program
from hpe_solvers.engines.interior.refinement import Refinement
from hpe_solvers.linalg.costs import SPARSE
from hpe_solvers.linalg.factorisations.factorisation import FILL_BYTES, SPARSE_BYTES
from hpe_solvers.linalg.factorisations.kkt import Kkt
from hpe_solvers.linalg.factorisations.ldl import PANEL_WORK, ldl_costs
from hpe_solvers.linalg.factorisations.symbolic import Supernodes, analyse
from hpe_solvers.linalg.maps.csr import rows_of
from hpe_solvers.linalg.maps.products import Csr
from hpe_solvers.linalg.memory import fits
from hpe_solvers.model.atoms.conic import ConeRows, Kind

# A step makes about this many back-solves and products with the system, and as many products with G.
SOLVES = 5


class NewtonSystem:
    """It is analysed only as far as a budget allows."""

    def __init__(self, program: Program) -> None:
        self.program, G = program, program.G
        self._linear = LinearRows(G, program.forms.equalities, program.forms.linear_rows, program.compliance)
        self.cones = [self._linear, *[_barrier(rows, G, first) for rows, first in program.forms.nonlinear]]
        self.is_semidefinite = any(isinstance(cone, Semidefinite) for cone in self.cones)
        self._entries = program.P.nnz // 2 + sum([cone.entries for cone in self.cones])
        self._least_cost = SOLVES * SPARSE * (self._entries + G.nnz) + sum([cone.cost for cone in self.cones])
        self._structure: Supernodes | None = None
        self._kkt: Kkt | None = None
        self._tried = 0.0

    def step_cost(self, budget: float) -> float:
        """The estimated cost of a step, which may be infinite if it is over the budget."""
        is_hopeful = max(self._least_cost, 2 * self._tried) < budget and fits(2 * SPARSE_BYTES * self._entries)
        if self._structure is None and is_hopeful:
            self._analyse(budget)
        if self._structure is None or not fits(FILL_BYTES * self._structure.fill):
            return np.inf
        factor, solve = ldl_costs(self._structure)
        return self._least_cost + factor + SOLVES * solve

    def _analyse(self, budget: float) -> None:
        self._tried = budget
        rows, columns, signs = self._places
        self._structure = analyse(len(signs), rows, columns, budget / PANEL_WORK)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        P, node = self.program.P, self.program.G.n
        upper = P.indices > (own := rows_of(P))
        parts = [(own[upper], P.indices[upper], np.ones(node))]
        for cone in self.cones:
            parts.append((*cone.pattern(node), cone.signs))
            node += cone.nodes
        rows, columns, signs = map(np.concatenate, zip(*parts, strict=True))
        return rows, columns, signs

    @property
    def kkt(self) -> Kkt:
        if self._structure is None:
            self._analyse(np.inf)
        if self._kkt is None:
            assert self._structure is not None
            self._kkt = Kkt(self._structure, *self._places)
            del self._places
        return self._kkt

    def path(self) -> Path:
        program, compliance = self.program, self.program.compliance.copy()
        self._linear.soften(compliance)
        is_symmetric = all(rows.kind < Kind.EXPONENTIAL for rows, _ in program.forms.nonlinear)
        path = Path(program, self, compliance, is_symmetric and not (program.P.nnz or np.count_nonzero(compliance)))
        path.refinement = Refinement(self) if self.is_semidefinite else None
        return path


def _barrier(rows: ConeRows, G: Csr, first: int) -> Barrier:
    if rows.alpha is not None:
        return Power(G, first, rows.alpha)
    if rows.kind is Kind.EXPONENTIAL:
        return Exponential(G, first, rows.size)
    return (SecondOrder if rows.kind is Kind.SECOND_ORDER else Semidefinite)(G, first, rows.size, rows.width)
