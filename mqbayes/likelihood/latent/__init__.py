"""Latent structures: each sums a unit's random effects out, and adds their scores.

mixture         the masses of the components
classes         discrete effects
chain           Markov states
table           components for each outcome, joined by a table
normal_effects  normal effects, over nodes
quadrature      the rules of integration
placement       where a unit's nodes lie
widening        their SD by covariates
sites           the parabolas that place them
"""
