"""The derivatives of a solution and of the optimal value, with respect to the parameters."""
