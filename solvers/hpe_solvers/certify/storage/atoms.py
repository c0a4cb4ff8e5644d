"""The atoms that a file may hold, by their `stored_name`."""

from dataclasses import fields

from hpe_solvers.model.atoms import CATALOGUE, Atom
from hpe_solvers.model.atoms.atom import Layout

NUMBERS, VECTOR, ROWS, SHORT_ROWS, LINKS, SHAPE, MATRIX = Layout


class AtomFormat:
    def __init__(self, kind: type[Atom]) -> None:
        self.kind, self.holds, self.layouts, self.unbounded = kind, kind.is_valid, kind.layouts, kind.unbounded
        self.parameters = [field.name for field in fields(kind) if field.init]  # type: ignore[arg-type]


ATOMS = {kind.stored_name: AtomFormat(kind) for kind in CATALOGUE}
