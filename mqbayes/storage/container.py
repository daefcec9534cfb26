"""A NetCDF file of numeric arrays and one JSON header. Nothing in it can run."""

import io
import json
import os
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from mqbayes.atomic import replacing
from mqbayes.exceptions import InputError, one_line
from mqbayes.limits import check_memory

FORMAT = "mqbayes"
VERSION = 6
_ARRAY = "__array__"  # In the header, {"__array__": name} stands for the variable of that name.
Entry = dict[str, Any]  # Its values are plain values, arrays, and lists or entries of those.


def _without_arrays(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """Move each array to `arrays`, under the name of its place in the tree."""
    if isinstance(value, np.ndarray):
        arrays[name[1:]] = value
        return {_ARRAY: name[1:]}
    if isinstance(value, dict):
        return {key: _without_arrays(item, f"{name}_{key}", arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(item, f"{name}_{j}", arrays) for j, item in enumerate(value)]
    return value


def write(path: str | os.PathLike[str], tree: Entry) -> None:
    """Write atomically, with a checksum on every array."""
    arrays: dict[str, np.ndarray] = {}
    header = json.dumps(_without_arrays(tree, "", arrays))
    arrays["header"] = np.frombuffer(header.encode(), dtype=np.uint8)
    # The file is made in memory, because HDF5 ends the process after a write has failed.
    with h5netcdf.File(content := io.BytesIO(), "w") as file:
        file.attrs.update(format=FORMAT, format_version=VERSION)
        for name, array in arrays.items():
            dims = tuple(f"axis{axis}_{n}" for axis, n in enumerate(array.shape))
            for dim, n in zip(dims, array.shape, strict=True):
                if dim not in file.dimensions:
                    file.dimensions[dim] = n
            filters = {"compression": "gzip", "fletcher32": True, "shuffle": array.ndim > 1}
            file.create_variable(name, dims, data=array, **filters)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def read(path: str | os.PathLike[str]) -> tuple[Entry, dict[str, np.ndarray]]:
    """The tree, and the arrays by name. The trees of earlier formats do not hold their arrays."""
    if not (path := Path(path).expanduser()).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with h5netcdf.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is a NetCDF or HDF5 file, but not a saved mqbayes fit.")
            if (version := int(file.attrs["format_version"])) > VERSION:
                raise InputError(
                    f"{path} has format {version}, and this mqbayes reads up to {VERSION}. "
                    "Upgrade mqbayes to open this newer file."
                )
            size = sum(np.prod(variable.shape, dtype=float) for variable in file.variables.values())
            check_memory(size, str(path), "Open it on a larger machine.")
            arrays = {name: variable[...] for name, variable in file.variables.items()}

        def with_array(entry: Entry) -> Any:
            return arrays[entry[_ARRAY]] if _ARRAY in entry else entry

        return json.loads(arrays.pop("header").tobytes(), object_hook=with_array), arrays
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a saved mqbayes fit ({one_line(error)})."
        ) from None
