"""Uniform and local refinement, and moving the refined cells between ranks."""
