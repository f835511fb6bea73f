"""The tables of a case, and the kinds of value in them."""
