"""Standard errors.

uncertainty  from the parameters' covariance to that of any quantity
of_maximum   the sandwich and the jackknife of a likelihood's maximum
bootstrap    resampling units or clusters
rubin        pooling over imputations
"""
