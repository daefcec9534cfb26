"""From one start to a maximum.

em              the paper's EM
quasi_newton    BFGS
newton          the last digits
cholesky        the linear algebra of their kernels
integration     normal effects, under ever finer rules
quantile        the quantile loss
linear_program  its exact step
"""
