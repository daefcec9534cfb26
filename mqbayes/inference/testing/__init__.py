"""Wald tests.

hypotheses  within a fit, and between levels of q
contrasts   equations, from text
spelling    names of coefficients, however they are written
"""
