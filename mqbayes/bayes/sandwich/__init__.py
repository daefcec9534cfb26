"""One posterior for all tails and levels, whose likelihood is the estimates' own distribution.

The estimates are about normal around the true coefficients, with the sandwich as their covariance.
Taken as a likelihood (Müller, 2013), that needs no calibration and accepts any prior.

estimates  the estimates, their joint covariance, and what is reported of them
beliefs    the priors, as distributions of linear functions of the coefficients
graph      the posterior as a PyMC model
drawing    its draws: exact under normal priors, and otherwise by NUTS
"""
