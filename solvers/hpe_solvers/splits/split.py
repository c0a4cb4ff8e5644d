"""What the driver needs of a model that has been split for a method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from hpe_solvers.arrays import Array, join, spans
from hpe_solvers.model import Term

State = tuple[Array, ...]


@dataclass(frozen=True)
class Move:
    """One step of a method."""

    #: The next iterate.
    state: State
    #: The step, in the metric in which the method converges. It vanishes at a solution.
    residual: Array
    #: The vectors that `Split.read` takes, y first. Their averages serve as well.
    witnesses: Sequence[Array]
    #: Gives what each term's prox has returned.
    outputs: Callable[[], dict[Term, Array]]


class Split(Protocol):
    #: The over-relaxation that the method allows.
    relaxation: float

    def start(self, y: Array) -> State:
        """The first iterate. Costly set-up happens here."""

    def move(self, state: State) -> Move: ...

    def adapt(self, k: int) -> bool:
        """After the move of iteration k, retune the steps if it is time to, and say whether they have changed."""

    def read(self, witnesses: Sequence[Array]) -> tuple[Array, dict[Term, Array]]:
        """The point y, and the terms' multipliers. A term without one takes its gradient."""

    def describe(self, name: Callable[[Sequence[Term]], str]) -> list[str]:
        """Lines that give the split and (F, A, B), with `name` to refer to terms."""


class Separable:
    """g(s) = Σgᵢ(sᵢ), with the sᵢ end to end."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.spans = spans(term.size for term in terms)
        self.b = join([term.b for term in terms])

    def parts(self, s: Array) -> dict[Term, Array]:
        return {term: s[span] for term, span in zip(self.terms, self.spans, strict=True)}

    def proximal(self, steps: Array) -> Callable[[Array], Array]:
        proxes = [(term.proximal(steps[span]), span) for term, span in zip(self.terms, self.spans, strict=True)]
        return lambda v: join([prox(v[span]) for prox, span in proxes])
