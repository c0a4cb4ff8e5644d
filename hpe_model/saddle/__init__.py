"""Convex–concave problems: their two sides, the form that is solved, and the problem class."""
