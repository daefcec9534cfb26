"""What each tail says about each term, in sentences that fixed rules make from the estimates.

labels       the user's names for columns and terms
values       round and typical values of a covariate, and how they are written
subjects     what is compared for each term of the formula
anchors      where the other factors of an interaction are held
sums         weighted sums of coefficients, as functions of q
patterns     how a term's association changes with q
sentences    a pattern and its sizes, in words
table        the findings of one tail
caveats      what a reader must know beside them
description  all of that for one tail, computed once
account      which choices `regress` made, and why
source       arguments as Python source
"""
