"""The two estimators, from a panel and options to labelled estimates.

fitting       the entry point: which estimator, for which tails
joint         the paper's estimator, a maximum of the working likelihood
robust_scale  that maximum when the scales are median absolute deviations
first_stage   the fit at q = 0.5 on which the two-stage estimator rests
by_outcome    a first stage for each outcome, where there are many
two_stage     its second stage, for each tail and each level of q
estimate      the result of either: labelled values in the user's units
degeneracy    solutions that are not proper maxima
drift         lasting levels that serial correlation has absorbed
viterbi       the most likely sequence of Markov states
wording       whose tail an estimate describes
"""
