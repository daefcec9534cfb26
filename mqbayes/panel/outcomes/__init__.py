"""Outcomes that are not continuous. Each cell is an interval of a latent outcome that is.

kinds       what the user declares
coarsening  how a latent value becomes a recorded one
recorded    the recorded values: checked, and set on their bounds and steps
"""
