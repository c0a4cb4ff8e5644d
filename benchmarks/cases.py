"""The suites of problems, with their true answers."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import public
from everyday_models import EVERYDAY, LOOPS, STEPS, Parametric
from further_loops import FURTHER_LOOPS
from further_models import FURTHER
from loss_models import LOSSES
from models import MODELS
from two_block_models import TWO_BLOCK

BUILT_IN = {"models": MODELS, "further": FURTHER, "everyday": EVERYDAY, "two-block": TWO_BLOCK, "losses": LOSSES}
LOOP_SUITES = {"loops": LOOPS, "further-loops": FURTHER_LOOPS}
PUBLIC = ("lp", "qp", "sdp", "infeasible")
# For each model: its optimum and, for some, its fastest peer with the tolerance at which that is accurate enough.
REFERENCE = Path(__file__).with_name("reference.json")
# The warm-up solves the same model at this size.
TINY = 0.01


def build(name: str, size: float = 1.0) -> cp.Problem:
    return (MODELS | FURTHER | EVERYDAY | TWO_BLOCK | LOSSES)[name](np.random.default_rng(0), size)


@dataclass(frozen=True)
class Case:
    name: str
    build: Callable[[], cp.Problem]
    warm_up: Callable[[], cp.Problem]
    #: The optimal value, "infeasible" or "unbounded".
    truth: float | str
    #: Errors are relative to sizes of at least this.
    floor: float
    fastest_peer: tuple[str, float] | None = None


@dataclass(frozen=True)
class Loop:
    """A problem that is solved again and again, with new values of its parameters."""

    name: str
    #: The optimal value at each step.
    truth: tuple[float, ...]
    fastest_peer = None

    def build(self) -> Parametric:
        return (LOOPS | FURTHER_LOOPS)[self.name](np.random.default_rng(0))


def loop(name: str, steps: int = STEPS) -> Loop:
    """The true answers come from HiGHS or Clarabel, at their default tolerances."""
    (problem, advance), truth = Loop(name, ()).build(), []
    for k in range(steps):
        advance(k)
        truth.append(problem.solve(solver="HIGHS" if problem.is_lp() else "CLARABEL"))
    return Loop(name, tuple(truth))


def built_in(suite: str) -> list[Case]:
    known = json.loads(REFERENCE.read_text())
    peers = {name: (it["peer"], it["tol"]) for name, it in known.items() if "peer" in it}
    return [
        Case(name, partial(build, name), partial(build, name, TINY), it["optimum"], 1e-9, peers.get(name))
        for name, it in known.items()
        if name in BUILT_IN[suite]
    ]


def from_folder(suite: str, data: Path) -> list[Case]:
    """The files in data/suite, whose true answers are in data/optima.json as {suite: {name: answer}}."""
    truths = json.loads((data / "optima.json").read_text())[suite]
    paths = {path.name.split(".")[0]: path for path in sorted((data / suite).iterdir())}
    warm_up = partial(build, "control", TINY)
    return [Case(name, partial(public.load, path), warm_up, truths[name], 1.0) for name, path in paths.items()]
