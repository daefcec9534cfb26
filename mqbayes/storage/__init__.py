"""The saved format: one NetCDF file, described in docs/architecture.md.

records      results as plain values, which files and pickles both hold
fits         one fit of a selection, with the values that verify it
maxima       one maximum of the likelihood
panels       a panel's specification and standardisation
covariances  a square root of the covariance across levels and tails
tables       the user's table
columns      its columns and index
container    the file
corrections  the rules that saved fits may lack, each with its reason
old_formats  from what earlier releases saved to today's format

format_1_pickles has the first release's pickles, which hold internal objects.
"""
