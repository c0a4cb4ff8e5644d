"""The records of a run, which the callback receives too."""

from collections import UserList
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from time import perf_counter
from typing import Any, cast

import numpy as np

from hpe_solvers.certify.certificate import Certificate, certificate_of
from hpe_solvers.certify.optimality import Criterion
from hpe_solvers.certify.residuals import Residuals, examine
from hpe_solvers.engines.engine import Engine, Figures, Reading
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Model
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.settings import Settings
from hpe_solvers.solve.result import Record

# The history keeps averages of the iterates until they hold this many numbers, and unchecked iterates the second.
MEANS_KEPT, ITERATES_KEPT = 2**21, 2**18
# Between its checks, a splitting run is recorded whenever the number of its steps has grown by this factor.
GROWTH = 1.5

#: From a point and its multipliers to the values of the user's variables, by their ids.
Values = Callable[[Array, list[Array]], Mapping[int, Any]]


class History:
    """An iterate that gets no check is examined only for a callback, or when the records are read."""

    def __init__(self, criterion: Criterion, settings: Settings, began: float, values: Values | None) -> None:
        self.criterion, self.model, self.scaling = criterion, criterion.model, criterion.scaling
        self.settings, self.began, self._values = settings, began, values
        self._records: dict[int, Record | Callable[[], Record]] = {}
        self._mean_at = self._means = self._iterates = 0
        #: Whether the callback has raised `StopIteration`.
        self.is_stopped = False

    def add(self, k: int, engine: Engine, found: Residuals) -> None:
        """Record a check."""
        mean = self.certifier(engine) if self._keeps_mean(engine) else None
        self._records[k] = record = self._record(k, perf_counter(), mean, engine.figures, found)
        self._call_back(record, found)

    def next_step(self, engine: Engine, is_warm: bool) -> float:
        """The engine's next step that is recorded even without a check."""
        if not engine.is_first_order:
            return engine.steps + 1
        has_room = not (is_warm or self.model.is_remote) and self._iterates + self.model.size <= ITERATES_KEPT
        return max(engine.steps + 1, int(GROWTH * engine.steps)) if has_room else np.inf

    def add_unchecked(self, k: int, engine: Engine) -> None:
        if not self.settings.callback and self._iterates + self.model.size > ITERATES_KEPT:
            return
        self._iterates += self.model.size
        mean = self.certifier(engine) if not engine.is_first_order and self._keeps_mean(engine) else None
        read, record = engine.snapshot(), partial(self._record, k, perf_counter(), mean, Figures())
        examined = partial(_examine, self.model, self.scaling, read)
        if self.settings.callback:
            self._records[k] = made = record(found := examined())
            self._call_back(made, found)
        else:
            self._records[k] = lambda: record(examined())

    def _record(self, k: int, moment: float, mean: Any, theory: Figures, found: Residuals) -> Record:
        figures = self.model.sense * found.objective, found.violation, found.stationarity, found.epsilon
        return Record(k, moment - self.began, *figures, mean, theory, self.criterion.gap(found))

    def _call_back(self, record: Record, found: Residuals) -> None:
        if self.settings.callback is None or self.is_stopped:
            return
        vars(record)["_values"] = cache(lambda: self._values(found.point, found.multipliers) if self._values else {})
        try:
            self.settings.callback(record)
        except StopIteration:
            self.is_stopped = True
        finally:
            del vars(record)["_values"]

    def records(self) -> list[Record]:
        entries = list(self._records.values())
        self._records = {}  # the entries refer to this history, so keeping them would make a cycle
        complete = np.errstate(all="ignore")(lambda: [each() if callable(each) else each for each in entries])
        return cast(list[Record], _LazyList(complete)) if any(map(callable, entries)) else complete()

    def certifier(self, engine: Engine) -> Callable[[], Certificate]:
        """A function that certifies the average of the iterates so far. It holds nothing of a cluster."""
        certify, read = partial(_certify, self.model, self.scaling), engine.snapshot(of_mean=True)
        if not self.model.is_remote:
            return _Deferred(read, certify)
        point, multipliers = read()
        return partial(certify, point, [x if x is None else np.asarray(x) for x in multipliers])

    def _keeps_mean(self, engine: Engine) -> bool:
        """Once memory is short, and in a tuned run, splitting's average is kept only where its steps have doubled."""
        room, doubled = self._means + self.model.size <= MEANS_KEPT, engine.steps >= 2 * self._mean_at
        is_kept = (room or doubled) if self.settings.textbook else room and (doubled or not engine.is_first_order)
        if is_kept := is_kept and not self.model.is_remote:
            self._mean_at, self._means = engine.steps, self._means + self.model.size
        return is_kept


class _LazyList(UserList):
    """A list that is made when it is first used, and is pickled as a plain one."""

    def __init__(self, items: Any = ()) -> None:
        self._items = items

    @cached_property
    def data(self) -> list:  # type: ignore[override]
        items, self._items = self._items, None
        return list(items() if callable(items) else items)

    def __copy__(self) -> list:  # type: ignore[override]
        return list(self.data)

    def __reduce__(self) -> tuple[type, tuple[list]]:
        return list, (self.data,)


class _Deferred:
    """A function that is pickled with the point that it reads, and not with the engine."""

    def __init__(self, read: Callable[[], Reading], certify: Callable[..., Certificate]) -> None:
        self.read, self.certify = read, certify

    @np.errstate(all="ignore")
    def __call__(self) -> Certificate:
        return self.certify(*self.read())

    @np.errstate(all="ignore")
    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return partial, (self.certify, *self.read())


@np.errstate(all="ignore")
def _certify(model: Model, scaling: Scaling, point: Array, multipliers: list[Array | None]) -> Certificate:
    return certificate_of(model, examine(model, scaling, point, multipliers, mend=True))


def _examine(model: Model, scaling: Scaling, read: Callable[[], Reading]) -> Residuals:
    return examine(model, scaling, *read(), mend=True)
