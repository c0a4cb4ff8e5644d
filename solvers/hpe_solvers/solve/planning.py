"""The engines of one solve. Each is built only when it is needed, and takes over what it can from the last solve's."""

from dataclasses import replace
from functools import cached_property

from hpe_solvers.engines.distributed.engine import Distributed
from hpe_solvers.engines.interior.engine import NAME as INTERIOR_POINT
from hpe_solvers.engines.splitting.engine import Adaptive, Splitting
from hpe_solvers.engines.textbook.engine import Textbook
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Model
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.switching import Switch


class Engines:
    """`why_interior` is the reason why the interior-point method runs first, or None if splitting does."""

    def __init__(self, model: Model, settings: Settings, start: Array | None, previous: "Engines | None") -> None:
        """Without a `start`, the run goes on from where `previous` ended. That had the same problem with other data."""
        known = previous.coordinates if previous and model.has_maps_of(previous.coordinates.original) else None
        self.settings = settings
        self.scaling: Scaling = Scaling(model, previous.scaling.columns if previous and known else None)
        #: Those in which the model is judged, and in which all but a textbook run solve it.
        self.coordinates: Coordinates = Coordinates.of(model, self.scaling, known)
        if not (previous and previous.answer is not None and len(previous.answer) == model.n):
            previous = None
        #: The point of the last solve, if that is a good start for the next.
        self.answer: Array | None = previous.answer if previous else None
        self._start, self._last_splitting = start, vars(previous).get("splitting") if previous else None
        self.is_warm = self.answer is not None if start is None else bool(start.any())
        is_allowed = (settings.is_automatic or settings.algorithm == INTERIOR_POINT) and not model.is_remote
        self.switch: Switch = Switch(
            self.coordinates, is_allowed, previous.switch if previous and start is None else None
        )
        # The interior-point method cannot use a guess, so splitting gets the first try with it.
        self.why_interior = None if start is not None and self.is_warm else self.switch.reason_to_start()
        if settings.algorithm == INTERIOR_POINT:
            self.switch.program.require()
            self.why_interior = "It was asked for."

    @cached_property
    def splitting(self) -> Splitting:
        if self.coordinates.original.is_remote:
            return Distributed(self.coordinates, self.settings)
        if self.settings.textbook:
            return Textbook(Coordinates(self.coordinates.original, self.scaling), self.settings)
        settings = replace(self.settings, algorithm="auto") if self.why_interior else self.settings
        last, self._last_splitting = self._last_splitting, None
        return Adaptive(self.coordinates, settings, last)

    def first_point(self) -> Array | None:
        """None lets an engine choose its own start, or resume from its last iterate."""
        splitting = vars(self).get("splitting")
        if self._start is None:
            return None if isinstance(splitting, Adaptive) and splitting.can_resume else self.answer
        # Zero is nobody's guess, and the centre is a better one.
        return self._start if self.is_warm or self.settings.textbook or self.coordinates.is_identity else None
