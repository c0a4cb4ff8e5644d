"""Solved problems that a released version pickled still open, whole, and solve again."""

import gzip
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import hpe_model as hm
from hpe_solvers.__main__ import main

FOLDER = Path(__file__).with_name("stored")
RELEASES = ("43d0b31", "263242e")
STORED = {
    (release, name): case
    for release in RELEASES
    for name, case in pickle.loads(gzip.decompress((FOLDER / f"{release}.pickle.gz").read_bytes())).items()
}
with zipfile.ZipFile(FOLDER / "263242e.proofs.zip") as archive:
    PROOFS = {name: archive.read(name) for name in archive.namelist()}
each_case = pytest.mark.parametrize("name", STORED, ids=" ".join)


@pytest.fixture
def make(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return __import__("make")


@each_case
def test_it_shows_what_it_showed_when_it_was_stored(name, make):
    data, shown = STORED[name]
    problem = pickle.loads(data)
    found = make.shown(problem)
    np.testing.assert_equal(found, shown)
    result = hm.result(problem)
    assert type(result.certificate) in (hm.Certificate, hm.Ray)
    assert result.certificate.verify() and not (name[0] == "43d0b31" and result.polished)
    assert result.status in str(result)
    np.testing.assert_equal(make.shown(pickle.loads(pickle.dumps(problem))), shown)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@each_case
def test_it_solves_again(name, make):
    data, shown = STORED[name]
    problem = pickle.loads(data)
    value = problem.solve(solver="HPE") if name[1] == "cone route" else problem.solve(method="hpe")
    if shown["status"][0] == "user_limit":
        assert value == pytest.approx(cp.Problem(problem.objective, problem.constraints).solve("CLARABEL"), rel=1e-6)
    else:
        assert (problem.status, value) == (shown["status"][0], pytest.approx(shown["value"], rel=2e-5))


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_textbook_run_has_its_bounds(release):
    result = hm.result(pickle.loads(STORED[release, "textbook"][0]))
    assert result.bounds(1.0).iterations(0.1) > 0
    with pytest.raises(ValueError, match="Give d0"):
        result.bounds()


@pytest.mark.parametrize("name", [("43d0b31", "cones"), ("43d0b31", "lasso"), ("263242e", "lasso")])
def test_it_opens_in_a_process_that_has_imported_nothing(name):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).solver_stats.extra_stats.certificate.verify())"
    assert subprocess.check_output([sys.executable, "-c", code], input=STORED[name][0]).strip() == b"True"


@pytest.mark.parametrize("name", ["catalogue", "certificate", "infeasible", "unbounded"])
def test_a_file_of_version_1_holds(name):
    assert hm.load(FOLDER / f"version_1_{name}.npz").verify()


@pytest.mark.parametrize("name", PROOFS)
def test_a_file_that_a_release_saved_is_confirmed(name, tmp_path, capsys):
    (path := tmp_path / name).write_bytes(PROOFS[name])
    assert main(["check", str(path)]) == 0, capsys.readouterr()
    loaded = hm.load(path)
    assert loaded.verify() and isinstance(loaded, hm.Ray) == name.startswith(("infeasible", "unbounded"))


def test_files_and_pickles_of_version_1_prove_what_they_did():
    results = pickle.loads((FOLDER / "version_1_results.pickle").read_bytes())
    assert [each.status for each in results.values()] == ["optimal", "infeasible", "unbounded"]
    assert all(each.certificate.verify() for each in results.values())
    for certificate in (results["certificate"].certificate, hm.load(FOLDER / "version_1_certificate.npz")):
        assert certificate.is_rigorous and 7.25 - 1e-6 <= certificate.bound() <= 7.25


@pytest.mark.parametrize("name", ["lasso", "cones", "cone route", "infeasible"])
def test_a_stored_certificate_can_be_saved(name, tmp_path):
    hm.result(pickle.loads(STORED["43d0b31", name][0])).certificate.save(tmp_path / "proof.npz")
    assert hm.load(tmp_path / "proof.npz").verify()
