"""The numbers, factors and iterates of one solve. It takes over what it can from the workspace of the last solve."""

from dataclasses import replace
from functools import cached_property

from hpe_solvers.certify.residuals import Residuals
from hpe_solvers.engines.distributed.engine import Distributed
from hpe_solvers.engines.interior.engine import ConeProgram
from hpe_solvers.engines.splitting.engine import Adaptive, Splitting
from hpe_solvers.engines.textbook.engine import Textbook
from hpe_solvers.linalg.arrays import Array, fit
from hpe_solvers.linalg.deadline import heed_deadline
from hpe_solvers.model import Model
from hpe_solvers.model.costs import is_sparse
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.planning import Plan
from hpe_solvers.solve.resolving.course import is_due


class Workspace:
    """Each engine's data is built only when it is needed."""

    def __init__(self, model: Model, settings: Settings, start: Array | None, last: "Workspace | None") -> None:
        """Without a `start`, the run goes on from where `last` ended. That had the same problem with other data."""
        known = last.coordinates if last and model.has_maps_of(last.coordinates.original) else None
        self.settings = settings
        # The termination test reads these two, so only what the changed numbers do not affect is taken over.
        self.scaling: Scaling = Scaling(
            model, last.scaling.columns if last and model.differs_only_in_shifts(last.coordinates.original) else None
        )
        heed_deadline()
        #: Those in which the model is judged, and in which all but a textbook run solve it.
        self.coordinates: Coordinates = Coordinates.of(model, self.scaling, known)
        heed_deadline()
        plan = last.plan if last else None
        if not (last and last.answer and len(last.answer.point) == model.n):
            last = None
        resumed = last if start is None else None
        #: The last solve's answer, if that is the start of this one, and in the end this one's own.
        self.answer: Residuals | None = resumed.answer if resumed else None
        is_same = resumed is not None and resumed.coordinates.original is model
        self.program: ConeProgram = resumed.program if resumed and is_same else ConeProgram(self.coordinates)
        self.plan: Plan = Plan.of(self.program, settings, plan)
        #: What splitting cost in the last solve that used it.
        self.work: float = resumed.work if resumed else 0.0
        #: How many solves in a row Newton's method has not finished from the last answer, with those it sat out.
        self.misses: int = resumed.misses if resumed else 0
        self.has_used_interior = False
        self._last_splitting: Splitting | None = vars(last).get("splitting", last._last_splitting) if last else None
        self._is_resumable = bool(resumed and "splitting" in vars(resumed))
        # The interior-point method cannot use a guess, and zero is nobody's: the centre is a better one.
        is_guess = start is not None and bool(start.any()) and not self.plan.why_interior
        self._start = start if is_guess or settings.textbook or self.coordinates.is_identity else None
        self.is_warm = is_guess or resumed is not None

    @property
    def tries_newton(self) -> bool:
        """Whether Newton's method goes first, from the last answer."""
        model = self.coordinates.original
        if not (self.answer and self.settings.is_automatic and not model.is_remote and model.blocks is None):
            return False
        is_cheap = self.plan.is_small or is_sparse(self.answer.point)
        return is_due(self.misses) and is_cheap and fit(self.answer.multipliers, [term.size for term in model.terms])

    @cached_property
    def splitting(self) -> Splitting:
        if self.coordinates.original.is_remote:
            return Distributed(self.coordinates, self.settings)
        if self.settings.textbook:
            return Textbook(Coordinates(self.coordinates.original, self.scaling), self.settings)
        settings = replace(self.settings, algorithm="auto") if self.plan.why_interior else self.settings
        last, self._last_splitting = self._last_splitting, None
        return Adaptive(self.coordinates, settings, last)

    def start_splitting(self) -> Splitting:
        """From the user's guess, or from the last solve's whole iterate, or else from its answer."""
        engine, start = self.splitting, self._start
        if self.answer and not (self._is_resumable and engine.can_resume):
            start = self.answer.point
        heed_deadline()
        engine.start(start)
        return engine
