"""Every script of the gallery and the course runs as it stands, with its own assertions, and draws its pictures."""

import re
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
DEMO = ROOT / "examples" / "demo.py"
# `make test-layers` runs those that need PyTorch.
SCRIPTS = sorted(set(ROOT.glob("examples/**/*.py")) - {DEMO, *ROOT.glob("examples/layers/*.py")})
INDEX = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("gallery.md", "course.md"))

pytestmark = pytest.mark.filterwarnings("error:Solution may be inaccurate", "error:Glyph")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: f"{script.parent.name}/{script.stem}")
def test_a_script_runs_and_draws(script, capsys, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    source = script.read_text(encoding="utf-8")
    exec(compile(source, script, "exec"), {"__name__": "__main__"})
    plt.close("all")
    assert capsys.readouterr().out
    assert {picture.name for picture in tmp_path.glob("*.png")} == set(re.findall(r'savefig\("(.*?)"', source))
    assert f"(../{script.relative_to(ROOT).as_posix()})" in INDEX


@pytest.mark.parametrize("lesson", sorted(ROOT.glob("examples/course/*.py")), ids=lambda lesson: lesson.stem)
def test_every_exercise_has_a_solution_that_asserts_its_claims(lesson):
    exercises = lesson.read_text(encoding="utf-8").split("# ## Exercises")[1]
    solutions = (lesson.parent / "solutions" / lesson.name).read_text(encoding="utf-8").split("# ## Exercise ")[1:]
    assert re.findall(r"^# (\d)\. ", exercises, re.MULTILINE) == [solution[0] for solution in solutions]
    assert all("assert " in solution for solution in solutions) and f"(solutions/{lesson.name})" in exercises


def test_the_demo_agrees_with_the_default_solver(capsys):
    demo = runpy.run_path(str(DEMO))
    demo["hand_over"](demo["lasso"]())
    demo["denoising"](stride=16)
    shown = capsys.readouterr().out
    values = [float(value) for value in re.findall(r" s +objective (\S+)", shown)]
    assert values[1::2] == pytest.approx(values[::2], rel=1e-4)
    assert len(values) == 4 and shown.count("The certificate verifies: True") == 2
    assert shown.count("\nConfirmed: ") == 2
