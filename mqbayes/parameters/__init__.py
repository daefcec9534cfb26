"""The parameter vector, block by block: unconstrained, and in standardised coordinates.

The vector
    dimensions     the sizes of a model
    block          what a block declares
    layout         where each block lies
    parts          the vector taken apart
    process        the errors' process, as one vector gives it
    view           one vector, with what several quantities share
    quantities     all that the blocks report
    priors         as stated, and as distributions on the vector
    probabilities  to and from logits

The blocks
    coefficients   support points, states' levels and fixed coefficients
    scales         each outcome's log scale
    spread         its slopes
    masses         the components' logits
    mass_table     what they report where each outcome has its own components
    chain          initial and transition probabilities
    covariance     of the random coefficients
    random_spread  the slopes of their log SD
    serial         the errors' serial correlation
"""
