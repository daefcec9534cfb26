"""The estimators.

fitting       from a panel and options to results
joint         the paper's: one maximum of the working likelihood
two_stage     a first stage at q = 0.5, and a tail at each q
robust_scale  a maximum at the MAD's scales
"""
