"""The benchmarks' models solve at a small size, and their judge catches a wrong answer."""

import importlib
from dataclasses import replace
from pathlib import Path

import pytest

import hpe_model as hm

pytest.importorskip("resource", reason="the benchmarks need a Unix")


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


def test_every_model_has_a_reference_and_solves(bench):
    cases = bench("cases")
    found = [case for suite in cases.BUILT_IN for case in cases.built_in(suite)]
    assert [case.name for case in found] == [name for suite in cases.BUILT_IN.values() for name in suite]
    for case in found:
        problem = case.warm_up()
        value = problem.solve(method="hpe")
        assert hm.result(problem).certificate.verify(), case.name
        assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-4, abs=1e-7), case.name


def test_the_judge_tells_right_from_wrong(bench, monkeypatch, tmp_path):
    judge, report = bench("judge"), bench("report")
    monkeypatch.setattr(judge, "isolated", lambda measure, seconds: measure())
    case = bench("cases").built_in("models")[0]
    case = replace(case, build=case.warm_up, truth=case.warm_up().solve(solver="CLARABEL"))
    rows = [judge.judge(case, "CLARABEL", 9), judge.judge(replace(case, truth=1.01 * case.truth), "hpe", 9)]
    assert [(row["solved"], row["misled"]) for row in rows] == [(True, False), (False, True)]
    assert "solved 0/1, misled 1" in report.summary(rows)
    report.draw(rows, tmp_path / "race.png")
    assert (tmp_path / "race.png").stat().st_size > 1000


def test_a_loop_passes_only_if_every_step_does(bench, monkeypatch):
    cases, judge = bench("cases"), bench("judge")
    monkeypatch.setattr(judge, "isolated", lambda measure, seconds: measure())
    for name in (*cases.FURTHER_LOOPS, *cases.LOOPS):
        loop = cases.loop(name, steps=3)
        row = judge.judge(loop, "hpe", 9)
        assert (row["solved"], row["misled"], len(set(loop.truth)) > 1) == (True, False, True), name
    first, second, third = loop.truth
    row = judge.judge(replace(loop, truth=(first, 1.01 * second, third)), "hpe", 9)
    assert (row["solved"], row["misled"]) == (False, True)


def test_the_comparison_names_the_fastest_peer_that_solved_and_shows_losses(bench):
    times = {"won": {"hpe": 1, "SCS": 4, "PIQP": 3}, "lost": {"hpe": 4, "HIGHS": 1, "OSQP": 0.1}}
    rows = [
        {"case": case, "solver": solver, "seconds": seconds, "solved": solver != "OSQP", "limit": 10}
        for case, own in times.items()
        for solver, seconds in own.items()
    ]
    won, lost = (line.split() for line in bench("report").comparison(rows).splitlines()[1:])
    assert (won[3], won[5:], lost[3], lost[5:]) == ("PIQP", ["3.00×"], "HIGHS", ["0.25×", "loss"])


def test_the_summary_says_how_far_auto_is_from_our_fastest_method(bench):
    times = {"near": {"hpe": 2, "hpe:admm": 4}, "far": {"hpe": 3, "hpe:admm": 2, "SCS": 1}}
    rows = [
        {"case": case, "solver": solver, "seconds": seconds, "solved": True, "misled": False}
        for case, own in times.items()
        for solver, seconds in own.items()
    ]
    assert bench("report").summary(rows).endswith("at most 1.50× the time of our fastest (far)")


def test_a_model_without_a_peer_on_record_meets_all_of_them(bench):
    cases, entrants, peers = bench("cases"), bench("run").entrants, {"SCS", "OSQP", "CLARABEL", "HIGHS", "PIQP"}
    on_record, everyday = cases.built_in("models")[0], cases.built_in("everyday")[0]
    assert set(entrants(on_record, "hpe,fastest")) == {"hpe", on_record.fastest_peer[0]}
    assert set(entrants(everyday, "hpe,fastest")) == set(entrants(on_record, "hpe,peers")) == {"hpe", *peers}
