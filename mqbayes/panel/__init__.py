"""From a table and formulas to one frozen panel of arrays.

specification  what the user asked for
build          applying it to a table
arrays         the frozen panel
design         one outcome's design matrix
unit_design    those with a row for each unit
term_groups    the coefficients that belong to each term
mundlak        its Mundlak terms
basis, robust  standardised coordinates
recoding       random columns that are not among the formula's
separation     groups that lie wholly at a bound
serial         serially correlated errors
lags           covariates that are earlier values of an outcome
within         terms that are estimated mainly from changes within units
sampling       clusters and strata
new_rows       applying all this to other rows
data_warnings  what is doubtful before any fit
memo           computing a thing only once
outcomes/      scores, counts and censored outcomes
schedule/      who was seen when, who was meant to be, and which columns are time
dropout/       weights for dropout
columns/       the user's columns
formulas/      the formula language
"""
