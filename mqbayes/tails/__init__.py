"""All that follows the first stage.

tail           what a tail declares: its atoms and its columns
occasion       the tail of a given unit's occasions
first_stage    what a tail may ask of the first stage
regression     M-quantile regression over atoms
expected_loss  its kernels
mad            its robust scale
stacking       its sandwich
shifts         its parameters, as a fit reports them
posterior/     the atoms themselves
"""
