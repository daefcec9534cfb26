"""The steps on either side of sampling.

prior             the priors as a table, and draws from them
cross_validation  comparing and checking models, with whole units left out
new_values        draws for new rows
regress           tail effects from the draws of any posterior
"""
