"""Predictions, averages and risks.

by_row           predicted M-quantiles for given rows
levels           the same across levels of q, where they may cross
forecasts        predictions from a unit's earlier rows
cautions         warnings for predictions that the data do not support
distributions    a row's distribution, from its quantiles
risks            the chance of passing a cut-off
copula           the same for several outcomes at once
row_centiles     where a row's own value stands
unconditional    prevalences and unconditional quantiles
scales           latent, observed and original
courses          each component's course over time
validation       cross-validation on units that are held out
averages         predictions averaged over rows, and average effects
averaged         what those average, for each kind of tail
counterfactuals  the fitted rows with covariates changed
slopes           the derivative of a formula's columns
classification   where units stand among the classes, and among the levels of q
"""
