"""The formulas of variance, apart from any estimator.

sandwich      its bread and its meat
jackknife     the one-step jackknife
degrees       Satterthwaite's degrees of freedom for it
information   the observed information
stacking      the sandwich of a second stage, with the first stage's share
filled_cells  what absent cells add to that
probes        derivatives in all parameters from a few passes
"""
