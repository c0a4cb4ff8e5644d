"""Writes the tables of docs/atoms.md from the docstrings of the catalogue."""

import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

from hpe_solvers.model import atoms as functions

PAGE = Path(__file__).parents[1] / "atoms.md"
MARK = "<!-- The rest is written by docs/tools/atoms.py. -->\n"


def catalogue():
    """Every atom's class, by its name."""
    modules = (import_module(f"{functions.__name__}.{each.name}") for each in pkgutil.iter_modules(functions.__path__))
    found = {kind for module in modules for _, kind in inspect.getmembers(module, inspect.isclass)}
    atoms = (kind for kind in found if issubclass(kind, functions.Atom) and hasattr(kind, "name"))
    return sorted(atoms, key=lambda atom: atom.name.lower())


def summary(documented):
    """The first line of its own docstring, as the text of a cell."""
    if not documented.__doc__:
        raise ValueError(f"{documented.__qualname__} needs a docstring, for the table of atoms.")
    line = re.sub(r"\s*A batch has one row.*", "", documented.__doc__.splitlines()[0])
    return re.sub(r"([|*])", r"\\\1", line)


def row(atom):
    prox = atom.kernel if atom.prox is functions.Atom.prox else atom.prox
    return f"| {atom.name} | {summary(atom)} | {summary(prox)} |\n"


def page():
    """The page as it should be."""
    text = PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK
    for title, columns, is_set in (("Functions", "Formula | Prox", False), ("Sets", "Condition | Projection", True)):
        text += f"\n## {title}\n\n| Name | {columns} |\n|---|---|---|\n"
        text += "".join(row(atom) for atom in catalogue() if issubclass(atom, functions.Set) == is_set)
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
