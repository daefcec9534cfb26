"""What users get back. These classes delegate, and hold no numerics.

verbs        the methods that every result has, with their documentation
predictions  those that predict and average
over_levels  those that need many levels of q
collection   what those methods do: every result is some fits, by tail, q and imputation
fit          `Fit`: one model at one level of q
posterior    its methods that deal with draws
search       `Search`: a grid of models, and the choice among them
tails        `Tails`: a result for each of several tails
pooled       the same over several imputations, and `pool`
loading      `load`
old_pickles  pickles that name classes where they no longer are
"""
