"""Integrals of a solution over the true domain and its boundaries."""
