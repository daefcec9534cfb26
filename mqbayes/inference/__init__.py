"""What follows from a maximum.

record       what a fit consists of
estimate     its values, labelled and in the user's units
result       an estimate with its errors and warnings
wording      whose tail it describes
sensitivity  how far dropout could move it
selection    the choice of K
estimators/  joint and two-stage
errors/      sandwich, jackknife, bootstrap and Rubin's rules
testing/     Wald tests
predicting/  predictions, averages and classification
assumptions/ checks of what a fit assumes
checks/      warnings
"""
