"""A model seen through the paper: problem (79) as it was written, its inclusion (19), and the theorems' figures."""
