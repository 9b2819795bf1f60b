"""Sparse recovery: the least ℓ1 norm that meets a bound on the residual or on its correlations."""
