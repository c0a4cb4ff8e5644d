"""Certificates of infeasibility and unboundedness, and their tests."""
