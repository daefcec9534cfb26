"""Checks of what a fit assumes. Unlike those in `checks/`, they raise no warnings.

cells        residuals from the population mean, with the first stage's covariance
directions   the ways in which that covariance might be wrong
scoring      the Gaussian scores in those directions
dependence   the four checks that follow
stable       the correlation of lasting levels, without what outcomes share on the day
leaving      whether dropout depends on the last values
calibration  whether the tail fits along each covariate
findings     what a check finds
advice       what to do about it
checking     the table of them all
"""
