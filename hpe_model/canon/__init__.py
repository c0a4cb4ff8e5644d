"""From a CVXPY problem to a sum of terms gᵢ(Kᵢy + bᵢ), and back."""
