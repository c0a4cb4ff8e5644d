"""The user's own names for the terms that `explain` lists."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import cvxpy as cp
import numpy as np

from hpe_model.canon.forms.names import Names
from hpe_model.canon.forms.user_rows import MAX_LISTED
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Blocks, Model
from hpe_solvers.model.blocks import partition

TIE = "Cy + Ds = c"
# A split calls its own parts f, g, y and s. Where those are the user's letters, it gets these.
OTHER_LETTERS = {"f": "q", "g": "p", "y": "z", "s": "w"}


def term_lines(model: Model) -> list[str]:
    """Each term with its variables, and with the labels or the places of its constraints."""
    constraints: dict[int, list[str]] = defaultdict(list)
    names, lines = model.name_rows, []
    if isinstance(names, Names):
        for owner, number, _ in names.spans:
            if isinstance(owner, cp.Constraint):
                place, owner = names.origins.get(owner.id, (None, owner))
                constraints[number] += [owner.label] if owner.label else [f"constraints[{place}]"] * (place is not None)
    for number, term in enumerate(model.terms):
        K = term.stand_in.K
        variables, sources = _variables(model, K.squared.adjoint(np.ones(K.shape[0])) > 0), _listed(constraints[number])
        lines.append(f"[{number}] {term}" + f" in {variables}" * bool(variables) + f", from {sources}" * bool(sources))
    return lines


def block_lines(model: Model, blocks: Blocks) -> tuple[list[str], list[list[str]]]:
    """A two-block problem as the user wrote it, and for each term the parts of it that the term holds."""
    in_y, f, g = partition(model, blocks)
    shares, rows = {"f": list(f), "g": list(g), TIE: [blocks.term]}, blocks.rows.stop - blocks.rows.start
    terms = {part: " + ".join(f"[{number}]" for number in numbers) or "0" for part, numbers in shares.items()}
    lines = [
        f"f: {terms['f']}, a function of {_variables(model, in_y) or 'nothing'}",
        f"g: {terms['g']}, a function of {_variables(model, ~in_y) or 'nothing'}",
        f"{TIE}: {terms[TIE]}, where C is {rows:,} × {in_y.sum():,} and D is {rows:,} × {(~in_y).sum():,}",
    ]
    return lines, [[part for part in shares if number in shares[part]] for number in range(len(model.terms))]


def relettered(line: str, parts: Mapping[str, Sequence[str]]) -> str:
    """A line of a split with its `OTHER_LETTERS`, and with the user's `parts` after the number of each term."""
    line = re.sub(r"\b(K?)([fgys])\b", lambda found: found[1] + OTHER_LETTERS[found[2]], line)
    return re.sub(r"\[\d+\]", lambda found: f"{found[0]} ({', '.join(dict.fromkeys(parts[found[0]]))})", line)


def _variables(model: Model, entries: Array) -> str:
    numbers, names = np.unique(np.repeat(np.arange(len(model.lengths)), model.lengths)[entries]), model.variable_names
    return _listed(names[each] if each < len(names) else "added unknowns" for each in numbers) if names else ""


def _listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:MAX_LISTED]) + f" and {len(distinct) - MAX_LISTED:,} more" * (len(distinct) > MAX_LISTED)
