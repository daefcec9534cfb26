"""Predictions.

prediction       for rows
averages         averaged over rows, and average effects
counterfactuals  the fitted rows with covariates changed
slopes           the derivative of a formula's columns
classification   where units stand
paths            the likeliest sequence of states
"""
