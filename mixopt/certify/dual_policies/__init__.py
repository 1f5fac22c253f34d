"""Checkers of lower bounds on the true cost of the dual policies π_θ.

docs/method/true-cost.md has the statements and their proofs.
"""
