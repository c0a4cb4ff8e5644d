"""Each compiled step against its namesake in `paper/steps/`, and the loop's independence of its bursts."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import hpe_solvers as hs
from hpe_solvers.engines.schedule import Pause, Schedule
from hpe_solvers.engines.splitting.engine import Adaptive
from hpe_solvers.engines.splitting.iteration import Iteration
from hpe_solvers.engines.splitting.splits.saddle import SaddleSplit
from hpe_solvers.engines.splitting.splits.smooth import SmoothSplit, direct_part
from hpe_solvers.engines.splitting.splits.split import WarmStart
from hpe_solvers.engines.splitting.splits.two_block import TwoBlockSplit
from hpe_solvers.engines.textbook.inclusions import saddle_inclusion
from hpe_solvers.linalg.maps import Dense, Selection, Sparse
from hpe_solvers.linalg.matrices import dense
from hpe_solvers.model import Model, Term
from hpe_solvers.model import atoms as fn
from hpe_solvers.model.atoms.custom import CustomAtom, CustomFunction
from hpe_solvers.model.scaling import Scaling
from hpe_solvers.model.scaling.coordinates import Coordinates
from hpe_solvers.model.settings import Settings
from hpe_solvers.paper.operators.forms import Subproblems
from hpe_solvers.paper.steps.admm import Admm
from hpe_solvers.paper.steps.fista import FistaState

N, _rng = 8, np.random.default_rng(0)


def term(atom, K, pieces=None):
    m = K.shape[0]
    return Term(atom, K, _rng.standard_normal(m), _rng.uniform(0.5, 2, pieces or m))


SQUARES = term(fn.Square(), Dense(_rng.standard_normal((11, N))))
RIDGE = term(fn.Square(), Selection(np.arange(5), N))
LOSS = term(fn.Logistic(), Dense(_rng.standard_normal((6, 3)), np.array([5, 0, 2]), N))
NORM = term(fn.L1Norm(), Selection(_rng.permutation(N), N, _rng.uniform(1, 2, N)))
GROUPS = term(fn.L2Norm(), Sparse(sp.random_array((6, N), density=0.5, random_state=_rng)), 2)
EQUALITY = term(fn.Point(), Dense(_rng.standard_normal((2, N))))
TERMS, COLUMNS, START = [SQUARES, RIDGE, LOSS, NORM, GROUPS, EQUALITY], _rng.uniform(0.5, 2, N), _rng.standard_normal(N)
WARM = WarmStart(START, {each: _rng.standard_normal(each.size) for each in TERMS})


def steps_of(stepper):
    iteration = Iteration(stepper, 0.0)
    for k in range(1, 13):
        iteration.run(1, np.inf, np.inf, 0.0)
        yield k


def assert_same(ours, theirs):
    np.testing.assert_allclose(np.concatenate(ours), np.concatenate(theirs), rtol=1e-7, atol=1e-7)


def test_admm_takes_the_papers_steps_for_any_penalties():
    split = TwoBlockSplit(TERMS, COLUMNS, Settings())
    stepper, g = split.resume(WARM), split.g
    C, A = (np.vstack([dense(each.K.matrix()) for each in terms]) for terms in (g.terms, split.f))
    C, b, weights = -C, np.append(SQUARES.b, RIDGE.b), 2 * np.append(SQUARES.weights, RIDGE.weights)

    def s_step(target, rho):
        parts = zip(g.terms, g.spans, strict=True)
        return np.concatenate([each.proximal(1 / rho[span])(target[span]) for each, span in parts])

    def y_step(target, rho):
        return np.linalg.solve(A.T * weights @ A + C.T * rho @ C, C.T @ (rho * target) - A.T @ (weights * b))

    x, Cy, rho, changes = g.joined(WARM.multipliers), C @ START, split.penalties.rho, 0
    split.penalties.resume(split.penalties.factors)
    for k in steps_of(stepper):
        step = Admm(rho).step(Subproblems(y_step, s_step, C, np.eye(len(C)), g.b), x, Cy)
        assert_same(stepper.latest(), step)
        changes += k % 3 == 0 and split.adapt(k)
        x, Cy, rho = step.x, step.Cy, split.penalties.rho
    assert changes


@pytest.mark.parametrize("algorithm", ["exact-bd", "tseng-bd"])
@pytest.mark.parametrize("textbook", [False, True])
def test_the_bd_methods_take_the_papers_steps(algorithm, textbook):
    split = SaddleSplit(TERMS, COLUMNS, Settings(textbook=textbook), algorithm)
    stepper, inclusion = split.resume(WARM), saddle_inclusion(split)
    method, x, y = split.kind.init(inclusion, split.sigma), split.g.joined(WARM.multipliers), START
    for _ in steps_of(stepper):
        step = method.step(inclusion, x, y)
        assert_same([*stepper.iterate()[:2], *stepper.primal_dual()[:2]], [step.x, step.y, step.y_tilde, step.x_tilde])
        x, y = step.x, step.y


def test_the_prox_of_the_terms_on_y_meets_its_optimality_condition():
    steps = _rng.uniform(0.1, 1, N)
    y, x = direct_part([RIDGE, NORM], N).prox()(START, steps)
    assert_same([(START - y) / steps], [RIDGE.K.adjoint(RIDGE.gradient(RIDGE.argument(y))) + NORM.K.adjoint(x)])
    assert NORM.gap(NORM.argument(y), x).sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("textbook", [False, True])
def test_fista_takes_the_papers_steps(textbook):
    terms = [SQUARES, RIDGE, LOSS, NORM]
    split = SmoothSplit(terms, direct_part(terms, N), COLUMNS, Settings(textbook=textbook), None)
    stepper, prox, phi = split.resume(WARM), split.h.prox(), split.phi

    def slopes(u):
        return np.concatenate([each.gradient(part) for each, part in phi.parts(u).items()])

    problem = SimpleNamespace(
        B=hs.Resolvent(lambda v, lam: prox(v, lam / split.metric)[0]),
        image=lambda y: split.K.apply(y) + phi.b,
        gradient=lambda u: split.K.adjoint(slopes(u)) / split.metric,
        bend=lambda u, v: (slopes(u) - slopes(v)) @ (u - v),
        inner=lambda y, z: y @ (split.metric * z),
    )
    state = FistaState(START, problem.image(START), START, problem.image(START), 1.0, split.lam)
    for _ in steps_of(stepper):
        state = split.method.step(problem, state)
        assert_same([stepper.primal_dual()[0], [split.lam]], [state.y, [state.lam]])


@pytest.mark.parametrize("algorithm", ["admm", "exact-bd", "tseng-bd", "fista"])
def test_the_iterates_do_not_depend_on_the_bursts(algorithm):
    model, points = Model(tuple(TERMS[:4] if algorithm == "fista" else TERMS), np.array([N])), []
    for burst in (1, 7, 60):
        engine = Adaptive(Coordinates(model, Scaling(model)), Settings(algorithm=algorithm), None)
        engine.start(None)
        while engine.steps < 60:
            engine.advance(min(burst, 60 - engine.steps), Schedule(Pause(np.inf, np.inf, 0.0)))
        points.append([engine.read()[0], engine.snapshot(of_mean=True)()[0]])
    np.testing.assert_array_equal(points[1:], [points[0]] * 2)


def test_vectors_of_the_wrong_length_are_refused():
    split = TwoBlockSplit(TERMS, COLUMNS, Settings())
    with pytest.raises(ValueError, match="do not fit"):
        split.resume(WarmStart(START, {NORM: np.zeros(N + 1)}))
    with pytest.raises(ValueError, match="Expected 3 entries"):
        fn.Box(np.zeros(2), 1.0).project(np.zeros(3))
    with pytest.raises(ValueError, match="Expected 2 entries"):
        fn.L2Norm().prox(np.zeros((2, 3)), np.ones(4))


@pytest.mark.parametrize("algorithm", ["admm", "exact-bd", "tseng-bd", "fista"])
def test_an_exception_in_a_callback_leaves_the_loop_with_its_steps_counted(algorithm):
    arguments = []

    def prox(v, t):
        arguments.append(v)
        if len(arguments) == 9:
            raise KeyError
        return np.maximum(v, 0)

    custom = term(CustomAtom(CustomFunction(lambda u: 0.0, prox), (N,)), Selection(np.arange(N), N), 1)
    model = Model((SQUARES, custom), np.array([N]))
    engine = Adaptive(Coordinates(model, Scaling(model)), Settings(algorithm=algorithm), None)
    engine.start(None)
    with pytest.raises(KeyError):
        engine.advance(100, Schedule(Pause(np.inf, np.inf, 0.0)))
    assert 0 < engine.steps <= 8 and np.isfinite(engine.read()[0]).all()
    assert not np.array_equal(arguments[0], arguments[-1])  # each call got its own copy
