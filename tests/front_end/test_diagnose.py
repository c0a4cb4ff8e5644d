"""`diagnose`, judged by closed forms and by Clarabel."""

import pickle
import re

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
from hpe_model.canon.forms.user_rows import ranges
from hpe_solvers.certify.rays.exactness import RayTest
from hpe_solvers.solve.run import Run

each_route = pytest.mark.parametrize("route", [{"method": "hpe"}, {"solver": "HPE"}], ids=["method", "solver"])


def solved(objective, constraints, **options):
    problem = cp.Problem(objective if isinstance(objective, cp.Maximize) else cp.Minimize(objective), constraints)
    problem.solve(**(options if "solver" in options else {"method": "hpe", **options}))
    return problem


def rows(found):
    """By `id`, as the keys compare to constraints."""
    return {id(owner): np.argwhere(np.atleast_1d(mask)).tolist() for owner, mask in found.items()}


def excess(constraint):
    return cp.abs(constraint.expr) if isinstance(constraint, cp.constraints.Equality) else constraint.expr


def judge(excesses):
    """From a mask of these rows to whether they can hold. Their least violation is well posed even if it is zero."""
    kept = cp.Parameter(sum(each.size for each in excesses), nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.pos(cp.max(cp.multiply(kept, cp.hstack(excesses))))))

    def is_feasible(mask=True):
        kept.value = np.ones(kept.size) * mask
        problem.solve(solver="CLARABEL")
        assert problem.status == "optimal"
        return problem.value < 1e-7

    return is_feasible


def judge_of(conflict):
    return judge([excess(each)[np.flatnonzero(mask)] for each, mask in conflict.items()])


def planted(seed):
    """Rows that hold at a point, and one more that contradicts the linearisations of some of them."""
    rng, n = np.random.default_rng(seed), 8
    x, point = cp.Variable(n, name="x"), rng.standard_normal(n)
    A, B, C = (rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.4) + np.eye(m, n) for m in (14, 2, 4))
    A *= 10 ** rng.uniform(-1, 1, (14, 1))
    convex = [cp.abs(C @ x), cp.square(C @ x) + x[:4], cp.logistic(C @ x), cp.norm(cp.vstack([C @ x, x[4:]]), axis=0)]
    sides = [A @ x, -x, *([convex[seed % 5 - 1]] if seed % 5 else [])]
    x.value = point
    limits = [side.value + rng.uniform(0.1, 1, side.size) for side in sides]
    cut, level = B[0].copy(), B[0] @ point
    for side, limit in zip(sides, limits, strict=True):
        weights = np.zeros(side.size)
        weights[rng.choice(side.size, 2, replace=False)] = rng.uniform(0.5, 1, 2)
        slope = side.grad[x] @ weights
        cut, level = cut + slope, level + slope @ point + weights @ (limit - side.value)
    x.value = None
    last = -cut[None] @ x <= -level - 1
    return x, [*(side <= limit for side, limit in zip(sides, limits, strict=True)), B @ x == B @ point, last]


@pytest.mark.parametrize("seed", range(15))
def test_a_planted_conflict_is_irreducible_and_the_relaxation_is_least(seed):
    x, constraints = planted(seed)
    problem = solved(cp.sum_squares(x), constraints, **({"solver": "HPE"} if seed % 2 else {}))
    weights = dict(zip(constraints, np.random.default_rng(seed).uniform(1, 3, len(constraints)), strict=True))
    report = hm.diagnose(problem, relax=weights)
    assert report.is_irreducible and report.ray.verify()
    is_feasible, count = judge_of(report.conflict), sum(mask.sum() for mask in report.conflict.values())
    assert not is_feasible() and all(is_feasible(np.arange(count) != k) for k in range(count))

    assert judge([excess(each) - report.relaxation.get(each, 0) for each in constraints])()
    slacks = {each: cp.Variable(each.shape, nonneg=True) for each in constraints}
    total = sum(weights[each] * cp.sum(slack) for each, slack in slacks.items())
    least = cp.Problem(cp.Minimize(total), [excess(each) <= slacks[each] for each in slacks]).solve(solver="CLARABEL")
    assert sum(weights[each] * own.sum() for each, own in report.relaxation.items()) == pytest.approx(least, rel=1e-5)


def dispatch(hours=48):
    gas, stored = cp.Variable(hours, nonneg=True, name="gas"), cp.Variable(hours + 1, bounds=[0, 10], name="stored")
    load = np.full(hours, 5.0)
    load[20:23] = 13
    return cp.sum(gas), [(gas - cp.diff(stored) == load).set_label("balance"), (gas <= 9).set_label("capacity")], stored


@each_route
def test_a_spike_is_named_by_its_rows(route, tmp_path):
    cost, (balance, capacity), stored = dispatch()
    problem = solved(cost, [balance, capacity], **route)
    report = hm.diagnose(problem, relax=[capacity])
    spike = [[20], [21], [22]]
    assert rows(report.conflict) == {id(balance): spike, id(capacity): spike, id(stored): [[20], [23]]}
    assert all(mask.dtype == bool and mask.shape == owner.shape for owner, mask in report.conflict.items())
    assert list(report.relaxation) == [capacity] and report.relaxation[capacity].sum() == pytest.approx(3 * 4 - 10)
    assert "  balance[20:23]\n  capacity[20:23]\n  the bounds of stored[20], stored[23]\n" in str(report)
    report.ray.save(tmp_path / "ray.npz")
    assert hm.load(tmp_path / "ray.npz").verify()
    assert len(hm.diagnose(pickle.loads(pickle.dumps(problem))).conflict) == 3


@each_route
def test_nothing_in_the_problem_changes(route):
    cost, constraints, stored = dispatch()
    for limit in (9, 20):
        problem = solved(cost, [constraints[0], cost.args[0] <= limit], **route)
        held = [stored, *(each.dual_variables[0] for each in problem.constraints)]
        before = problem.solution, problem.status, dict(problem._solver_cache), [id(each.value) for each in held]
        hm.diagnose(problem)
        assert before == (problem.solution, problem.status, problem._solver_cache, [id(each.value) for each in held])


@each_route
def test_a_plain_solve_names_the_main_rows_and_no_internals(route):
    x, X = cp.Variable(9, name="x", nonneg=True), cp.Variable((4, 5), name="X")
    shift = np.where(np.arange(9) == 7, 2.0, 0.0)
    problem = solved(0, [(0.93 * x + cp.abs(x) + shift <= 1).set_label("cap")], **route)
    text = str(hm.result(problem))
    assert "constraints[0]: cap: 0.93 * x + abs(x) + (9 vector) <= 1.0, mainly cap[7]" in text and "diagnose" in text
    assert not re.search(r"Promote|var\d", text)
    text = str(hm.result(solved(cp.sum(X), [X[:2] == 0, X[3] == 0, X[2, :3] == 0, X[2, 4] == 0], **route)))
    assert "mainly in:\n  X[2, 3]\n" in text and "diagnose" in text


def test_ranges():
    mask = np.zeros((5, 4), dtype=bool)
    mask[0], mask[2:4, 1:3], mask[4, 3] = True, True, True
    assert ranges("X", mask) == "X[0, :], X[2:4, 1:3], X[4, 3]"
    assert ranges("x", np.arange(12) % 2 > 0) == "x[1], x[3], x[5], x[7], … (6 in all)"


@each_route
@pytest.mark.parametrize("atom", [cp.log, cp.sqrt, cp.entr, lambda u: -cp.inv_pos(cp.minimum(u, 5))])
def test_the_domain_of_an_atom_takes_part(atom, route):
    x = cp.Variable(3, name="x")
    node, cap = atom(x), x <= np.array([1, -2, 1])
    report = hm.diagnose(solved(cp.Maximize(cp.sum(node)), [cap], **route))
    owner = node if node.args[0] is x else node.args[0]
    assert rows(report.conflict) == {id(cap): [[1]], id(owner): [[1]]} and "the domain of" in str(report)
    assert report.relaxation[cap] == pytest.approx([0, 2, 0], abs=1e-4)


def test_cones_are_single_rows():
    x, X = cp.Variable((2, 3), name="x"), cp.Variable((2, 2), PSD=True, name="X")
    far, ones = x[0] >= np.array([0, 4, 0]), np.ones(3)
    for cone, mask, amount in (
        (cp.SOC(ones, x), [False, True, False], 3),
        (cp.ExpCone(x[0] - 1, ones, ones), [[False, True, False]] * 3, 3),
        (cp.PowCone3D(ones, ones, x[0], 0.3), [[False, True, False]] * 3, 3),
        (cp.PowConeND(np.ones((2, 3)) + 0 * x, x[0], np.full((2, 3), 0.5)), [[False, True, False]] * 3, 3),
        (cp.bmat([[1, x[0, 1]], [x[0, 1], 1]]) >> 0, [[True] * 2] * 2, 3),
        (cp.norm(x, "inf", axis=0) <= 1, [False, True, False], 3),
    ):
        report = hm.diagnose(solved(0, [far, cone]), relax=[cone])
        assert report.conflict[cone].tolist() == mask and report.conflict[far].tolist() == [False, True, False]
        (s,) = report.relaxation[cone][report.relaxation[cone] > 0]
        assert s == pytest.approx(amount, rel=1e-5)
    report = hm.diagnose(solved(0, [low := cp.diag(X) <= 1, high := X[0, 1] >= 2]), relax=[high])
    assert {id(each) for each in report.conflict} == {id(low), id(high), id(X)} and report.conflict[X].all()
    assert report.relaxation[high] == pytest.approx(1, rel=1e-5) and "the definiteness of X" in str(report)


@each_route
def test_geometric_and_complex_problems(route):
    g = cp.Variable(3, pos=True, bounds=[0.1, 2], name="g")
    report = hm.diagnose(solved(g[2], [area := g[0] * g[1] >= 10, g[2] <= g[0]], gp=True, **route))
    assert rows(report.conflict) == {id(area): [[0]], id(g): [[0], [1]]}
    assert report.relaxation[area] == pytest.approx(10 - 4)

    z = cp.Variable(2, complex=True, name="z")
    report = hm.diagnose(solved(0, [disc := cp.abs(z) <= 1, at := z == np.array([0.5j, 3 + 4j])], **route), [disc])
    assert rows(report.conflict) == {id(disc): [[1]], id(at): [[1]]}
    assert report.relaxation[disc] == pytest.approx([0, 4], rel=1e-5)

    report = hm.diagnose(solved(0, [disc, at, at], **route), [at])
    assert report.relaxation[at] == pytest.approx([0, 4], rel=1e-5)
    report = hm.diagnose(solved(cp.sum_squares(z), [at], **route))
    assert np.abs(report.binding[at]) == pytest.approx([1, 10])

    H = cp.Variable((2, 2), hermitian=True, name="H")
    report = hm.diagnose(solved(0, [cone := H >> 0, cp.real(cp.trace(H)) <= 2, H[0, 1] == 3j], **route), [cone])
    assert len(report.conflict) == 3 and report.relaxation[cone] == pytest.approx(2, rel=1e-5)


def test_the_default_weights_do_not_depend_on_the_scale_of_a_row():
    x, y = cp.Variable(), cp.Variable()
    for factor in (1e-3, 1e3):
        report = hm.diagnose(solved(0, [x <= 0, y <= 0, total := factor * (x + y) >= factor * 2]))
        assert list(report.relaxation) == [total] and report.relaxation[total] == pytest.approx(2 * factor)


def test_a_relaxation_that_cannot_help_says_so():
    x = cp.Variable(2, nonneg=True, name="x")
    problem = solved(0, [x[0] <= -1, other := x[1] <= 5])
    for relax in ([], [other]):
        report = hm.diagnose(problem, relax)
        assert report.relaxation is None and "No relaxation helps" in str(report) and len(report.conflict) == 2


def test_constraints_from_a_loop_are_named_by_their_places():
    x = cp.Variable(30, name="x")
    report = hm.diagnose(solved(0, [x[k] >= x[k - 1] + 1 for k in range(30)]))
    assert len(report.conflict) == 30 and "constraints[3]: x[2] + 1.0 <= x[3]" in str(report)
    assert "and 18 more" in str(report)
    twins = [(x[0] >= 1).set_label("<b>"), (x[0] <= 0).set_label("<b>")]
    assert "&lt;b&gt; (constraints[1])" in hm.diagnose(solved(0, twins))._repr_html_()


@each_route
def test_a_direction_is_sparse(route):
    buy, sell = cp.Variable(24, nonneg=True, name="buy"), cp.Variable(24, nonneg=True, name="sell")
    bid = np.where(np.arange(24) == 17, 12.5, 9.0)
    cost = 10 * cp.sum(buy) - bid @ sell + cp.norm1(cp.pos(buy - 3)) / 2
    report = hm.diagnose(solved(cost, [buy - sell == 1], **route))
    assert "raising buy[17] and sell[17] together lowers the cost by 2 for each unit" in str(report)
    assert rows(report.direction) == {id(buy): [[17]], id(sell): [[17]]} and report.ray.verify()


@pytest.mark.parametrize("seed", range(5))
def test_no_entry_of_a_direction_can_be_spared(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(12)
    A, c = rng.standard_normal((6, 12)), rng.standard_normal(12)
    report = hm.diagnose(solved(cp.Maximize(c @ x), [A[:4] @ x <= 1, cp.norm(A[4:] @ x) <= 1]))
    p = report.direction[x]
    assert np.all(A[:4] @ p <= 1e-9) and np.allclose(A[4:] @ p, 0) and report.rate == pytest.approx(c @ p)
    for k in np.flatnonzero(p):
        assert not judge([A[:4] @ x, cp.abs(A[4:] @ x), 1 - c[None] @ x, cp.abs(x[(p == 0) | (np.arange(12) == k)])])()


def test_a_logarithm_improves_ever_more_slowly():
    x = cp.Variable(2, name="x")
    report = hm.diagnose(solved(cp.Maximize(cp.sum(cp.log(x))), [x[0] <= 1]))
    assert report.rate == 0 and "raising x[1] raises the objective without end" in str(report)


@each_route
def test_an_optimum_has_its_binding_rows_and_reduced_costs(route):
    x = cp.Variable(3, nonneg=True, name="x")
    plants = (np.array([[1, 0, 1], [0, 2, 1], [3, 2, 2]]) @ x <= np.array([4, 12, 18])).set_label("plants")
    report = hm.diagnose(solved(cp.Maximize(np.array([3, 5, 1]) @ x), [plants, cp.sum(x) <= 100], **route))
    assert [id(each) for each in report.binding] == [id(x), id(plants)]
    assert report.binding[plants] == pytest.approx([0, 1.5, 1]) and report.binding[x] == pytest.approx([0, 0, 2.5])
    assert report.reduced_costs[x] == pytest.approx([0, 0, -2.5]) and "plants[1:3]" in str(report)


@each_route
def test_a_limit_has_the_rows_of_its_error_and_advice(route):
    rng, x = np.random.default_rng(0), cp.Variable(10, name="x")
    A = rng.standard_normal((30, 10))
    with pytest.warns(UserWarning, match="inaccurate"):
        problem = solved(cp.sum(x), [limit := A @ x <= A.sum(axis=1) + 0.1], max_iter=2, algorithm="admm", **route)
    report, violation = hm.diagnose(problem), limit.violation()
    assert violation.any() and np.array_equal(report.errors[limit] > 1e-9, violation > 1e-9)
    assert "The most violated" in str(report) and "What to try" in str(report)


@pytest.mark.parametrize("cause", ["time_limit", "Ctrl-C"])
def test_a_search_that_is_cut_short_returns_what_it_has(cause, monkeypatch, capsys):
    _, constraints = planted(0)
    problem = solved(0, constraints)

    def interrupt(*_):
        raise KeyboardInterrupt

    if cause == "Ctrl-C":
        monkeypatch.setattr(Run, "solve", interrupt)
    report = hm.diagnose(problem, time_limit=1e-9 if cause == "time_limit" else None, verbose=True)
    assert not report.is_irreducible and f"may not be irreducible, as {cause}" in str(report)
    assert report.ray.verify() and report.relaxation is None and "rows left" in capsys.readouterr().out
    assert not judge_of(report.conflict)()


def test_bad_input_is_named():
    x, level = cp.Variable(2, name="x"), cp.Parameter(value=-1.0)
    problem = cp.Problem(cp.Minimize(0), [low := x >= 0, x <= level])
    with pytest.raises(ValueError, match="solve"):
        hm.diagnose(problem)
    with pytest.raises(ValueError, match="takes a solved problem"):
        hm.diagnose([low])
    problem.solve(method="hpe")
    for options, message in (
        ({"relax": [x >= 0]}, "not one of problem.constraints"),
        ({"relax": [x]}, "write them as constraints"),
        ({"relax": "low"}, "must be a list"),
        *(({"relax": {low: weight}}, "positive finite") for weight in (0, np.nan, "1", None, [1, 2, 3])),
        ({"time_limit": -1}, "time_limit"),
    ):
        with pytest.raises(ValueError, match=message):
            hm.diagnose(problem, **options)
    level.value = 1.0
    with pytest.raises(ValueError, match="Solve again"):
        hm.diagnose(problem)


def test_a_hedged_verdict_stays_hedged(monkeypatch):
    monkeypatch.setattr(RayTest, "proves", lambda *_: False)
    x = cp.Variable(2, name="x")
    with pytest.warns(UserWarning, match="inaccurate"):
        problem = solved(0, [low := x >= 1, high := cp.sum(x) <= 0])
    report = hm.diagnose(problem, relax=[high])
    assert report.status == "infeasible_inaccurate" and report.conflict[low].all() and report.conflict[high]
    assert "seem not to hold" in str(report) and "What to try" in str(report) and not report.ray.verify()


def test_the_rate_of_a_direction_is_that_of_a_nested_atom():
    """Far along the ray the objective is 2x − 5x. The ray may raise the epigraph variable more than it must."""
    x = cp.Variable(name="x")
    report = hm.diagnose(solved(2 * cp.pos(cp.abs(x) - 1) - 5 * x, []))
    assert report.direction[x] == 1 and report.rate == pytest.approx(3, rel=1e-5)


def test_a_long_conflict_is_cut_short():
    x = cp.Variable(30)
    problem = solved(0, [x[k + 1] >= x[k] + 1 for k in range(29)] + [x[29] <= x[0]])
    assert "and 18 more, listed in `conflict`" in str(hm.result(problem)) and "and 18 more" in str(hm.diagnose(problem))
