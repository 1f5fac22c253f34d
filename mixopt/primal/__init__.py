"""Optimisation over mixtures of the base policies, and over all policies."""
