"""The steps on either side of sampling.

prior             draws from the prior, and of the data that it expects
cross_validation  comparing and checking models, with whole units left out
new_values        draws for new rows
regress           tail effects from the draws of any posterior
"""
