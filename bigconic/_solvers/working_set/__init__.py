"""Sparse regression on the few columns that matter, certified on all of them."""
