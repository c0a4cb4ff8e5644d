"""Semismooth Newton steps on the optimality conditions, and the linear system that also differentiates a solution."""
