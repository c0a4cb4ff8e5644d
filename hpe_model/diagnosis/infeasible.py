"""The conflict of an infeasible problem, in the user's rows."""

from typing import Any

import numpy as np

from hpe_model.canon.forms.names import ADDED, Names
from hpe_model.canon.forms.user_rows import WHOLE, in_shape
from hpe_model.diagnosis.report import Diagnosis
from hpe_model.diagnosis.wording import doubt, rows_of
from hpe_solvers import Ray
from hpe_solvers.linalg.arrays import Array
from hpe_solvers.model import Model
from hpe_solvers.solve.diagnosis.conflicts import ConflictFilter
from hpe_solvers.solve.diagnosis.deletion import Trials


def add_conflict(report: Diagnosis, names: Names, ray: Ray, trials: Trials) -> None:
    model = ray._model
    candidates, firsts = _candidates(names, model)
    search = ConflictFilter(ray, candidates, firsts, trials)
    report.is_irreducible, report.ray = search.run(), search.ray()
    kept = np.flatnonzero(search.kept)
    found = names.by_owner(model, [1.0 * np.isin(own, kept) for own in candidates])
    places = {owner: names.origin(owner)[0] for owner in found}
    masks = {
        owner: found[owner] > 0 for owner in sorted(found, key=lambda key: (places[key] is None, places[key] or 0))
    }
    report.conflict = {owner: in_shape(owner, mask) for owner, mask in masks.items()}

    verb = "cannot" if report.ray.verify() else "seem not to"
    heading = f"These {len(kept):,} rows {verb} hold together" if len(kept) > 1 else f"This row {verb} hold"
    if not report.is_irreducible:
        heading += f". {doubt(trials.stopped, 'The conflict may not be irreducible')}"
    elif len(kept) > 1:
        heading += ", and without any one of them the others can"
    report._say(f"{heading}:", masks, lambda owner, mask: rows_of(names, owner, mask))


def _candidates(names: Names, model: Model) -> tuple[list[Array], list[Array]]:
    """As `ConflictFilter` takes them. Each of the user's rows is a candidate, and so is each entry of a lifted atom."""
    candidates = [np.zeros(term.size, dtype=int) for term in model.terms]
    firsts, count = [np.full(term.size, np.inf) for term in model.terms], 1
    starts: dict[Any, int] = {}
    for number, (owner, term, rows, entries) in enumerate(names.entries(model)):
        if names.lifts and number in names.lifts:
            firsts[term][rows] = names.lifts[number][1]
        if isinstance(owner, str):
            firsts[term][rows] = 0 if owner == ADDED else np.inf
            continue
        if owner not in starts:
            starts[owner], count = count, count + owner.size + 1
        candidates[term][rows] = starts[owner] + entries - WHOLE
    return candidates, firsts
