"""The posterior of each cell's residual, as weighted atoms.

atoms           from the first stage's classes or nodes
interval_atoms  spread over cells that are intervals
error_shape     corrected for the shape of the errors
tilting         the kernel of that correction
"""
