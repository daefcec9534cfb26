"""Losses, the parameter vector and the compiled kernels. Arrays only."""
