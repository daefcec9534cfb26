"""The formulas of variance, apart from any estimator.

sandwich     its bread and its meat
jackknife    the one-step jackknife
information  the observed information
probes       derivatives in all parameters from a few passes
"""
