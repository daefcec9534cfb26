"""What every kind of run may do."""

import io
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from mqbayes.atomic import replacing
from mqbayes.maximisation.searching import checkpoints
from mqbayes.report import exports
from mqbayes.results.search import Search
from mqbayes.spec import Spec
from mqbayes.standard_errors.bootstrap import DEFAULT_REPLICATES


def say(message: str) -> None:
    """On standard error, because standard output is kept for results."""
    print(message, file=sys.stderr, flush=True)


def with_errors(spec: Spec, search: Search, options: dict[str, Any]) -> Search:
    """From the bootstrap, if the spec asks for it or there is no sandwich."""
    has_sandwich = all(fit.estimate.has_sandwich for fit in search._selection.selected())
    if "bootstrap" not in spec.keys and has_sandwich:
        return search
    say("Bootstrapping")
    shared = {name: options[name] for name in ("seed", "n_jobs", "progress") if name in options}
    return search.bootstrap(spec.keys.get("bootstrap", DEFAULT_REPLICATES), **shared)


def write_tables(search: Search, out: Path, prefix: str = "") -> None:
    """The saved search, and its CSV files."""
    fits = search._selection.selected()
    search.save(out / f"{prefix}search.nc")
    files = {"coefficients": search.coefficients, "selection": search.table}
    files["parameters"] = exports.by_level(fits, exports.other_parameters)
    files["membership"] = exports.by_level(fits, exports.membership)
    if search._selection.panel.n_markov:
        files["states"] = exports.by_level(fits, exports.states)
    for name, table in files.items():
        exports.write_csv(table, out / f"{prefix}{name}.csv")


def _write_draws(idata: Any, path: Path) -> None:
    """The file is made in memory, because HDF5 ends the process after a write has failed."""
    import xarray as xr  # These two are slow to import.

    from mqbayes.bayes import compat

    tree = xr.DataTree.from_dict(compat.groups_of(idata))
    for node in tree.subtree:
        for variable in node.data_vars.values():
            variable.encoding["zlib"] = variable.dtype.kind in "fiub"
    tree.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def sample(spec: Spec, search: Search, out: Path, n_jobs: int | None) -> dict[float, Any]:
    """Run NUTS on each chosen fit, and write its draws. Returns them by q."""
    posteriors = {}
    for q in search._selection.chosen:
        say(f"Sampling at q = {q:g}")
        fit = search.best(q)
        # PyMC draws its progress bar on standard output, which is kept for results.
        idata = fit.sample(**spec.sample_options(), predictive=10, n_jobs=n_jobs, progress=False)
        _write_draws(idata, out / f"posterior_q{q:g}.nc")
        if fit.se.notna().any():
            exports.write_csv(fit.compare(idata).reset_index(), out / f"comparison_q{q:g}.csv")
            posteriors[q] = idata
    return posteriors


def sensitivity(spec: Spec, search: Search, out: Path, n_jobs: int | None) -> list[pd.DataFrame]:
    """Refit under each delta that the spec lists."""
    by_level = {}
    for q in search._selection.chosen if spec.keys.get("sensitivity") else ():
        say(f"Varying dropout at q = {q:g}")
        by_level[q] = search.best(q).sensitivity(spec.keys["sensitivity"], n_jobs=n_jobs)
    if by_level:
        exports.write_csv(pd.concat(by_level, names=["q"]).reset_index(), out / "sensitivity.csv")
    return list(by_level.values())


def close(out: Path, options: dict[str, Any]) -> None:
    """Discard the checkpoints of a run that is complete."""
    checkpoints.discard(options["checkpoint"])
    say(f"Wrote {out / 'report.html'}, with the tables and fits beside it")
