"""`regress`: the choices that a careful statistician would make from a study's design.

regress     the function that users call
study       who was seen when
covariates  which terms to split, and which one is the trend
rules       a choice and its reason for each argument
nugget      whether the errors need measurement error
outcomes    advice on outcomes that are not continuous
fitting     the search, with a step back to a simpler model where it fails
call        the call that the choices describe
"""
