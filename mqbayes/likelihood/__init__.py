"""The compiled pass over the data: the log-likelihood and its gradient.

passes            one sweep over the tiles
likelihood        the pass as plain Python methods
regression        residuals forward, and the coefficients' scores backward
normal_equations  the matrices of EM's weighted least squares
metric            the curvature that scales the optimisers' first steps
workspace         scratch arrays
read_ahead        fetching the next tile
rows              the cells as plain arrays, for work outside the pass
arguments         those arrays with the parameters, which is all that a score depends on
cells/            what one cell contributes
latent/           how the random effects are summed out
vectors/          the vector machinery, which holds no statistics
"""
