"""A solve from start to end: the choice of an engine, the loop, and the result."""

from collections.abc import Callable
from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from hpe_solvers.certify.certificate import certificate_of
from hpe_solvers.certify.rays.ray import Ray
from hpe_solvers.certify.residuals import examine
from hpe_solvers.engines.distributed.remote_term import on_workers, with_remote_terms
from hpe_solvers.engines.engine import Engine
from hpe_solvers.engines.interior.engine import InteriorPoint
from hpe_solvers.engines.newton.engine import Newton
from hpe_solvers.engines.textbook.engine import Textbook
from hpe_solvers.engines.textbook.theory import no_bounds
from hpe_solvers.linalg.arrays import Array, join
from hpe_solvers.linalg.deadline import TimeUp, until
from hpe_solvers.linalg.threads import prepared
from hpe_solvers.model import Model
from hpe_solvers.model.costs import largest_call
from hpe_solvers.model.recession import feasibility
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.paper.runs.bounds import NotApplicable
from hpe_solvers.solve.advice import Limit, advise, hedge
from hpe_solvers.solve.drift import RayDetector
from hpe_solvers.solve.history import Values
from hpe_solvers.solve.loop import SolverLoop, deadline_of
from hpe_solvers.solve.result import INACCURATE, INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Record, Result
from hpe_solvers.solve.workspace import Workspace

# The solution that d₀ is measured to. Its own error is then far below what a plot of the bounds can show.
SOLUTION = Settings(tol=1e-7)


class Run:
    """A model, presolved and split for the method chosen. Nothing is factored before `solve`."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        tighten: Callable[..., Array] | None = None,
        previous: "Run | None" = None,
        start: Array | None = None,
        began: float = np.inf,
    ) -> None:
        """`tighten` corrects the variables that the front end has added, before a point is called optimal.

        Without a `start`, the run goes on from `previous`, the last run of the same problem with other data.
        If the solve `began` at that reading of `perf_counter`, set-up raises `TimeUp` at the time limit.
        """
        self.model: Model = with_remote_terms(model)
        self.settings, self.tighten, self._start = settings, tighten, start
        self._calls = [largest_call(term) for term in self.model.terms if not term.is_remote]
        with prepared(self._calls), until(deadline_of(self.model, settings, began)), ExitStack() as stack:
            stack.enter_context(on_workers(self.model))
            self.workspace: Workspace = Workspace(self.model, settings, start, previous.workspace if previous else None)
            #: A cluster keeps the data from the first pass until `solve` ends, or the run is dropped.
            self._attached = stack.pop_all()

    def solve(self, began: float, values: Values | None = None, first: Engine | None = None) -> Result:
        """Time counts from `began`, a reading of `perf_counter`. `values` serves the callback.

        The `first` engine is that of a `Resolver`, which may have taken steps already.
        """
        with prepared(self._calls), self._attached:
            loop = SolverLoop(self.workspace, self.tighten, began, values)
            try:
                limit = loop.run(first)
            except TimeUp:
                return unstarted(self.model, self.settings, self._start, began)
            return self._result(loop, limit)

    def _result(self, loop: SolverLoop, limit: Limit | None) -> Result:
        best, workspace, rays = loop.best(), self.workspace, loop.rays
        ray, status, further = None, USER_LIMIT, 0
        # A verdict is hedged only if going on would hardly prove it.
        is_exhausted = limit not in (Limit.INTERRUPT, Limit.CALLBACK) and (
            loop.switch.is_spent or limit not in (Limit.TIME, Limit.ITERATIONS)
        )
        if limit is not Limit.INTERRUPT and not loop.monitor.criterion.is_resolved(best.residuals):
            limit = Limit.PRECISION
        elif loop.monitor.is_optimal and not rays.is_exact:
            status = OPTIMAL if loop.is_proven else OPTIMAL + INACCURATE
        elif nearest := is_exhausted and not rays.is_exact and loop.monitor.nearly_optimal():
            best, status = nearest, OPTIMAL + INACCURATE
        elif rays.conflict is not None and (rays.is_exact or is_exhausted):
            ray, status = self._conflict(rays, rays.conflict), INFEASIBLE + INACCURATE * (not rays.is_exact)
        elif rays.descent is not None and (rays.is_exact or is_exhausted):
            ray, status, limit, further = self._settle(rays, rays.descent, loop.k, loop.history.began)
        if status == OPTIMAL + INACCURATE and not loop.monitor.criterion.is_strictly_feasible(best.residuals):
            status, limit = USER_LIMIT, Limit.MIXED_SIZES
        iterations, advice = loop.k + further, ""
        workspace.answer = (
            None if ray or (status == USER_LIMIT and limit in (Limit.RUNAWAY, Limit.UNDECIDED)) else best.residuals
        )
        if status.endswith(INACCURATE):
            advice = hedge(loop.monitor.criterion, best, ray)
        elif status == USER_LIMIT:
            assert limit is not None
            advice = advise(self.model, workspace.scaling, self.settings, limit, best, workspace.coordinates.unresolved)
        if advice and self.settings.gap and not ray:
            advice = f"No bound proves a gap of {self.settings.gap:.1e}. {advice}"
        # The method that the result names is splitting if that ran, and Newton's only if no other did.
        used = [engine for engine in loop.used if engine.steps]
        main = min(used, key=lambda engine: (not engine.is_first_order, engine.name == Newton.name))
        steps = {name: sum(each.counts.get(name, 0) for each in used) for name in (InteriorPoint.name, Newton.name)}
        workspace.has_used_interior = loop.switch.has_run
        workspace.misses = (workspace.misses + workspace.is_warm) * (main.name != Newton.name)
        return Result(
            status,
            main.name,
            iterations,
            loop.history.records(),
            ray or certificate_of(self.model, best.residuals),
            loop.history.certifier(main),
            steps[InteriorPoint.name] + further * (not main.is_first_order),
            advice,
            limit is Limit.INTERRUPT,
            replace(main.theory.bounds, find_d0=initial_distance) if isinstance(main, Textbook) else no_bounds,
            status == OPTIMAL and loop.is_polished,
            steps[Newton.name],
            workspace.is_warm,
        )

    def _conflict(self, rays: RayDetector, x: Array) -> Ray:
        return Ray(np.zeros(self.model.n), rays.conflicts.unpack(x), None, rays.conflicts.names(x), self.model)

    def _settle(self, rays: RayDetector, p: Array, k: int, began: float) -> tuple[Ray | None, str, Limit | None, int]:
        """A direction of endless descent proves a problem unbounded only if it has a feasible point. Find out."""
        model, domains = self.model, feasibility(self.model)
        zeros = [np.zeros(term.size) for term in model.terms]
        if not domains.terms:
            return Ray(p, zeros, np.zeros(model.n), [], model), UNBOUNDED + INACCURATE * (not rays.is_exact), None, 0
        tol, left = min(self.settings.tol, Settings.tol), max(self.settings.max_iter - k, 1)
        found = Run(domains, Settings(tol=tol, max_iter=left, time_limit=self.settings.time_limit)).solve(began)
        if isinstance(found.certificate, Ray):
            given = zip(domains.terms, found.certificate.multipliers, strict=True)
            ray = self._conflict(rays, join([x for term, x in given if term.atom.has_conjugate]))
            return ray, INFEASIBLE + INACCURATE * (not ray.verify()), None, found.iterations
        if found.status == USER_LIMIT:
            return None, USER_LIMIT, Limit.INTERRUPT if found.interrupted else Limit.UNDECIDED, found.iterations
        ray = Ray(p, zeros, found.certificate.point, [], model, tol)
        return ray, UNBOUNDED + INACCURATE * (not ray.verify()), None, found.iterations


@np.errstate(all="ignore")
def unstarted(model: Model, settings: Settings, start: Array | None, began: float) -> Result:
    """The result of a solve whose time has run out during set-up. Its point is the start."""
    x = [None if term.atom.is_smooth else np.zeros(term.size) for term in model.terms]
    found = examine(model, Scaling(model), np.zeros(model.n) if start is None else start, x, mend=True)
    certificate = certificate_of(model, found)
    figures = certificate.objective, found.violation, found.stationarity, found.epsilon
    record = Record(0, perf_counter() - began, *figures)
    advice = "Stopped because time_limit was reached during set-up, before any step. What to try: raise time_limit."
    return Result(USER_LIMIT, settings.algorithm, 0, [record], certificate, partial(copy, certificate), advice=advice)


def initial_distance(model: Model, options: dict[str, Any]) -> float:
    """The d₀ of a textbook run with these options. The bounds hold for the distance to any solution."""
    found = Run(model, SOLUTION, start=np.zeros(model.n)).solve(perf_counter())
    if not found.status.startswith(OPTIMAL):
        raise NotApplicable(f"d₀ is the distance to a solution, but the search for one ended as {found.status}.")
    engine = Textbook(Coordinates(model, Scaling(model)), Settings(textbook=True, **options))
    engine.start(None)
    multipliers = dict(zip(engine.presolved.terms, found.certificate.multipliers, strict=True))
    return engine.theory.distance(found.certificate.point, multipliers)
