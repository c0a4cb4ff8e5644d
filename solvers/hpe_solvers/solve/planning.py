"""What is decided once for a model, and holds while only its numbers change: its costs, and the first engine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpe_solvers.engines.interior.engine import NAME as INTERIOR_POINT
from hpe_solvers.engines.interior.engine import ConeProgram
from hpe_solvers.engines.splitting.tuning.working_set import is_wide
from hpe_solvers.linalg.costs import CALLS
from hpe_solvers.linalg.maps import Dense, Selection
from hpe_solvers.model import Term
from hpe_solvers.model.costs import SPARE_ITERATIONS, is_small, iteration_cost
from hpe_solvers.model.settings import Settings
from hpe_solvers.presolve.elimination import find_elimination

# Splitting takes about this many iterations on a model whose constraints couple variables without curvature.
SLOW_ITERATIONS = 1000
# That is only a guess, so splitting gets the first try if the other method would cost more than this.
MAX_UNTRIED = 1.5e8
# That try, with its factorisations and checks, costs about this many if linear rows couple the variables.
TRIAL_ITERATIONS = 120
# It takes at least about this many on a large semidefinite program with a sparse pattern.
CHORDAL_ITERATIONS = 200
# The planning, checks and updates of a splitting run cost about this much, however cheap its iterations are.
SPLITTING_OVERHEAD = 50 * CALLS


class Plan(NamedTuple):
    #: The plan serves any model and options with the same outline.
    outline: tuple[object, ...]
    iteration_cost: float
    is_small: bool
    #: Whether the interior-point method may run at all.
    allows_interior: bool
    #: Why it runs before splitting, or None if it does not.
    why_interior: str | None

    @classmethod
    def of(cls, program: ConeProgram, settings: Settings, last: "Plan | None") -> "Plan":
        """The last plan if that still serves, and otherwise a new one."""
        model = program.model
        terms = [(type(term.atom), type(term.K), term.K.shape, term.K.cost) for term in model.terms]
        outline = settings.algorithm, settings.is_automatic, terms
        if last and last.outline == outline:
            return last
        allows_interior = settings.is_automatic and not model.is_remote
        plan = cls(outline, iteration_cost(model.terms, model.n), is_small(model), allows_interior, None)
        if settings.algorithm == INTERIOR_POINT:
            program.require()
            return plan._replace(allows_interior=True, why_interior="It was asked for.")
        if not (plan.allows_interior and program.is_whole and model.blocks is None):
            return plan
        if program.decomposed.cones and program.costs_at_most(CHORDAL_ITERATIONS * plan.iteration_cost):
            return plan._replace(why_interior="Chordal decomposition replaces a large PSD cone by small ones.")
        why = _why_interior(model.terms, program, plan)
        # The coupling is judged as splitting would see it, without the variables that an equality defines.
        if why and (elimination := find_elimination(model.terms)):
            why = _why_interior(list(elimination.new.values()), program, plan)
        return plan._replace(why_interior=why)


def _why_interior(terms: Sequence[Term], program: ConeProgram, plan: Plan) -> str | None:
    on_y = [isinstance(term.K, Selection) and term.K.one_to_one for term in terms]
    coupled = [term for term, own in zip(terms, on_y, strict=True) if not term.atom.is_smooth and not own]
    is_semidefinite = any(term.is_constraint and term.atom.is_symmetric for term in coupled)
    # Differences alone couple a signal or an image, for which splitting has exact proxes and fast transforms.
    is_signal = all(isinstance(term.K, Selection) or getattr(term.K, "is_difference", False) for term in terms)
    if not coupled or (is_signal and not is_semidefinite):
        return None
    # A dense map makes a factorisation as expensive as very many products.
    is_dense = 2 * sum(t.K.cost for t in coupled if isinstance(t.K, Dense)) > sum(t.K.cost for t in coupled)
    is_slow = _is_like_a_linear_program(terms, coupled)
    why = "Splitting is slow where constraints couple variables without curvature."
    if plan.is_small and is_slow:
        work = SLOW_ITERATIONS / 2 if is_dense else SPARE_ITERATIONS
    elif plan.is_small:
        work = SLOW_ITERATIONS / 2 * any(term.is_constraint for term in coupled)
        why = "The model is so small that all its steps cost less than splitting would."
    elif is_dense or is_wide([term for term in coupled if term.is_constraint], terms[0].K.shape[1]):
        return None
    elif is_slow:
        work = max(min(SLOW_ITERATIONS, MAX_UNTRIED / plan.iteration_cost), TRIAL_ITERATIONS)
    elif program.has_short_rows and all(term.is_constraint and term.atom.is_polyhedral for term in coupled):
        work, why = TRIAL_ITERATIONS, "Its factors are so sparse that all its steps cost less than a try of splitting."
    else:
        return None
    return why if program.costs_at_most(work * plan.iteration_cost + SPLITTING_OVERHEAD) else None


def _is_like_a_linear_program(terms: Sequence[Term], coupled: Sequence[Term]) -> bool:
    """Whether constraints couple entries of y that mostly have no curvature."""
    n = terms[0].K.shape[1]
    curved = np.zeros(n)
    for term in terms:
        if term.atom.needs_factorisation:
            curved += term.K.pattern.adjoint(np.abs(term.atom.hessian_diagonal()))
        elif term.atom.curvature or term.atom.is_strictly_convex:
            curved += term.K.pattern.adjoint(term.entry_weights)
    # With curved cones and some curvature in the objective, splitting converges linearly from early on.
    is_polyhedral = all(term.atom.is_polyhedral for term in coupled)
    return bool(2 * np.count_nonzero(curved) < n if is_polyhedral else not curved.any())
