"""The parameter vector, block by block: unconstrained, and in standardised coordinates."""
