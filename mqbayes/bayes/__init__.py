"""The model in PyMC. No other layer imports PyMC or ArviZ."""
