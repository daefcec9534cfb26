"""The vector machinery.

compiled      kernels and their pieces
cache         compiled kernels on disk
fingerprints  a digest of the code that a kernel is compiled from
references    named tuples that kernels take by reference
simd          the vector type
functions     exp, log and erf on it
matrices      small matrices of vectors
tiles         the panel as the kernels read it
tiling        dealing a panel into tiles
rotation      parting unit-level columns from the rest

This folder uses private parts of Numba and llvmlite, which any release of theirs may change.
"""

import warnings

import llvmlite
import numba

# The oldest and the newest minor versions that were tested. pyproject.toml has the same ranges.
TESTED = {numba: ((0, 65), (0, 68)), llvmlite: ((0, 47), (0, 50))}

for _library, (_oldest, _newest) in TESTED.items():
    if not _oldest <= tuple(map(int, _library.__version__.split(".")[:2])) <= _newest:
        _range = f"{_library.__name__}>=0.{_oldest[1]},<0.{_newest[1] + 1}"
        warnings.warn(
            f"mqbayes has not been tested with {_library.__name__} {_library.__version__}, and "
            f"may fail to compile or give wrong results. Run: pip install '{_range}'",
            RuntimeWarning,
            stacklevel=1,
        )
