"""The vector machinery.

compiled    kernels and their pieces
cache       compiled kernels on disk
references  named tuples that kernels take by reference
simd        the vector type
functions   exp, log and erf on it
matrices    small matrices of vectors
tiles       the panel as the kernels read it
tiling      dealing a panel into tiles
rotation    parting unit-level columns from the rest
"""
