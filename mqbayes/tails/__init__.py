"""All that follows the first stage.

tail           what a tail declares: its atoms and its columns
record         one of its regressions
occasion       the tail of a given unit's occasions
unit           of units' lasting levels
population     of the values in a cross-section
next           of a unit's next value
kinds          these four, by name
moments        the first stage's means and covariances
first_stage    what a tail may ask of the first stage
regression     M-quantile regression over atoms
expected_loss  its kernels
mad            its robust scale
corner         its cells on the corner of the quantile loss
quantities     its parameters, as a fit reports them
filling/       the atoms of absent cells
posterior/     the atoms themselves
forecast/      the columns that sum up a unit's earlier rows
"""
