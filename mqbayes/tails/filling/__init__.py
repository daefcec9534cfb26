"""The absent cells of the population's tail, as atoms.

predictions  each planned cell's mean and SD, given its unit's earlier rows
matching     the observed cells whose residuals an absent cell takes
filling      the atoms that these give
"""
