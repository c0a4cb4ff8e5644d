"""Code that was written for a release still finds each public name, and can pass the same arguments."""

from pathlib import Path

import pytest

import hpe_solvers as hs
from project.stored.signatures import signatures

# An argument with two names has its place under the second.
ALIASES = {"slack=": "epsilon_factor="}


def parts(arguments):
    """The arguments that have a place, and all of them. Those whose names are private are not promised."""
    names = arguments.strip("()").split(", ") if arguments.strip("()") else []
    placed = names[: names.index("*")] if "*" in names else names
    return [[name for name in each if name[0] != "_" and name != "*"] for each in (placed, names)]


def accepts(new, old):
    (new_placed, new_names), (old_placed, old_names) = parts(new), parts(old)
    places = [[ALIASES.get(name, name).rstrip("=") for name in each] for each in (new_placed, old_placed)]
    is_kept = all(name in new_names or f"{name}=" in new_names for name in old_names)
    is_enough = all(name in old_names or name.endswith("=") or name[0] == "*" for name in new_names)
    return places[0][: len(old_placed)] == places[1] and is_kept and is_enough


@pytest.mark.parametrize("release", ["43d0b31", "263242e"])
def test_the_signatures_of_a_release_are_kept(release):
    lines = (Path(__file__).with_name("stored") / f"{release}.signatures.txt").read_text().splitlines()
    present, stored = signatures(), (line.partition("(") for line in lines)
    assert [name for name, _, old in stored if name not in present or not accepts(present[name], old)] == []


@pytest.mark.parametrize("new", ["(a, c=)", "(b=, a=)", "(a, b)", "(a, *, b=)", "(a, b=, *, c)", "(a)"])
def test_a_changed_signature_is_noticed(new):
    assert accepts("(a=, b=, c=)", "(a, b=)") and not accepts(new, "(a, b=)")


@pytest.mark.parametrize("name", ["slack", "epsilon_factor"])
def test_the_factor_of_epsilon_has_two_names(name):
    bounds = hs.Bounds("Theorem 2.5", 1.0, 0.5, 1.0, lambda *_: 0.0, **{name: 3.0})
    assert bounds.slack == bounds.epsilon_factor == 3
    assert bounds.pointwise(1).epsilon == pytest.approx(3 * 0.25 / (2 * 0.75))
