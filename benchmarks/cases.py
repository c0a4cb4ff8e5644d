"""The suites of problems, with their true answers."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import public
from further_models import FURTHER
from models import MODELS

BUILT_IN = {"models": MODELS, "further": FURTHER}
PUBLIC = ("lp", "qp", "sdp", "infeasible")
# For each model: its optimum, its fastest peer, and the tolerance at which that peer is first accurate enough.
REFERENCE = Path(__file__).with_name("reference.json")
# The warm-up solves the same model at this size.
TINY = 0.01


def build(name: str, size: float = 1.0) -> cp.Problem:
    return (MODELS | FURTHER)[name](np.random.default_rng(0), size)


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


def built_in(suite: str) -> list[Case]:
    known = json.loads(REFERENCE.read_text())
    return [
        Case(name, partial(build, name), partial(build, name, TINY), it["optimum"], 1e-9, (it["peer"], it["tol"]))
        for name, it in known.items()
        if name in BUILT_IN[suite]
    ]


def from_folder(suite: str, data: Path) -> list[Case]:
    """The files in data/suite, whose true answers are in data/optima.json as {suite: {name: answer}}."""
    truths = json.loads((data / "optima.json").read_text())[suite]
    paths = {path.name.split(".")[0]: path for path in sorted((data / suite).iterdir())}
    warm_up = partial(build, "control", TINY)
    return [Case(name, partial(public.load, path), warm_up, truths[name], 1.0) for name, path in paths.items()]
