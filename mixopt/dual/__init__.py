"""Optimisation over combinations of the base policies' occupancies."""
