"""Finding the maximum: starts, EM, acceleration, priors and the search grid."""
