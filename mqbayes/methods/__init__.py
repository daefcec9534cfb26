"""The methods of `Fit`, by subject.

predictions  predict, classify, fitted values
averages     average predictions and effects
checks       checks, and sensitivity to dropout
posterior    draws
"""
