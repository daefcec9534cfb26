"""Maximising the likelihood.

options      the options of a fit, checked
objective    what is maximised
penalty      the log prior
labels       the order of components and states
optimisers/  from one start to a maximum
searching/   many starts, many models, many cores
"""
