"""The set of one point, which is what an equality constraint asks for."""

from hpe_solvers.linalg.arrays import Array, Numbers
from hpe_solvers.model.atoms.box import Box


class Point(Box):
    """u = 0: a box without width. A term's shift moves it to any other point."""

    name = "equality"
    stored_name = "point"
    is_equality = True
    lower: Numbers = 0.0
    upper: Numbers = 0.0

    def is_valid(self, width: int) -> Array | bool:
        return (self.lower == 0) & (self.upper == 0)
