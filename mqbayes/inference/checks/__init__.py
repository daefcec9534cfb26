"""Warnings.

trouble     about a solution, its errors and the design
ties        about tied values and bounds
determined  about terms that the data cannot determine
variances   about random effects that they cannot tell apart
"""
