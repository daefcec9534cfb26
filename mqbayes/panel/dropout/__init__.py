"""Weights for dropout.

declared   what the user assumes
odds       the odds of leaving at one wave
attrition  a panel's weights, and their share in the errors
learning   from a table to those
"""
