"""Standard errors of an estimate.

result                  an estimate with its errors: which formula applies, and Wald's table
joint                   the sandwich and the jackknife of a likelihood's maximum
two_stage               the same for a second stage, with the first stage's share
bootstrap               resampling units or clusters
uncertainty             from the parameters' covariance to that of any quantity
rubin                   pooling over imputations
undetermined_terms      coefficients that get no error, because one cluster determines them
undetermined_variances  variances that get none, because the data cannot tell them apart
formulas/               the sandwich, the jackknife and the information, apart from any estimator
"""
