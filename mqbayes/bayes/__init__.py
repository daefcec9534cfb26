"""The model in PyMC. No other layer imports PyMC or ArviZ.

alid, alid_mixture  the distributions
graph               the model as a plain PyTensor graph
observation         its observed variable
padding             the panel as that observes it
cell_densities      what a cell contributes
discrete_effects    the sum over components and paths
normal_effects      the integral over normal effects
sites               what places its nodes
serial              the filter for serially correlated errors
fused               the log posterior as one Op on the compiled pass
request, sampling   what is asked of a sampler, and its draws
draws, names        those as ArviZ's labelled groups
provenance          which model some draws come from
derived             draws of predictions and effects
prior_densities     the priors in NumPy
own_priors          priors that are PyMC distributions
replicate           replicated data
calibration         rescaling draws to the sandwich
diagnostics         ArviZ's checks, as tables
compat              every difference between versions
sandwich/           one posterior for all tails and levels
workflow/           the steps on either side of sampling
"""
