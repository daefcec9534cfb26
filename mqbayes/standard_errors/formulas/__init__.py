"""The formulas of variance, apart from any estimator.

sandwich     its bread and its meat
jackknife    the one-step jackknife
information  the observed information
stacking     the sandwich of a second stage, with the first stage's share
probes       derivatives in all parameters from a few passes
"""
