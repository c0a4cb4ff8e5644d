"""The search for a small ray: an irreducible conflict, or a direction with few entries."""
