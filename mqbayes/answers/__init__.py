"""One answer to a study's question, made from all its tails by fixed rules.

focus         the covariate that the study is about, its contrasts, and the times to compare at
weights       a comparison as a weighted sum of coefficients
comparisons   their estimates, their patterns, and the source of a change in spread
alternatives  the other analyses that a referee would ask for
robustness    the lead comparison under each of those
measure       sizes in the outcome's units, or as ratios
paragraphs    the sentences
answer        all of that for one result, computed once
"""
