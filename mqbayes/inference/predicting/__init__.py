"""Predictions.

prediction       for rows
forecasts        from a unit's earlier rows
risks            the chance of passing a cut-off
validation       on units that are held out
averages         averaged over rows, and average effects
averaged         what those average, for each tail
counterfactuals  the fitted rows with covariates changed
slopes           the derivative of a formula's columns
classification   where units stand
paths            the likeliest sequence of states
"""
