"""Formulas, their derivatives, and the functions of position that they become."""
