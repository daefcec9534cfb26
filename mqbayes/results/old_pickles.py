"""Opening pickles that name classes where they no longer are.

Pickle finds a class by its module and name. So each old name is made to lead to the new place,
which also keeps any import from it working.
"""

import sys
from pkgutil import resolve_name
from types import ModuleType, SimpleNamespace


class _Unused:
    """Stands in for an object whose contents are not needed."""

    def __new__(cls, *fields: object) -> "_Unused":
        return super().__new__(cls)


# Each old module or class, and where it is now.
_MOVED = {
    "by_tail.ByTail": "results.tails.Tails",
    "errors": "exceptions",
    "estimation.objective": "maximisation.objective",
    "estimation.options.Cell": "maximisation.options.Candidate",
    "estimation.options.Options": "maximisation.options.Options",
    "estimation.penalty": "maximisation.penalty",
    "estimation.priors": "parameters.priors",
    "estimation.solve": "maximisation.searching.solve",
    "fit": "results.fit",
    "inference.hypotheses": "hypotheses.wald",
    "inference.testing.hypotheses": "hypotheses.wald",
    "inference.uncertainty": "standard_errors.uncertainty",
    "likelihood.losses": "likelihood.cells.losses",
    "likelihood.tiles": "likelihood.vectors.tiles",
    "panel.arrays.Membership": "panel.unit_design.UnitDesign",
    "panel.encoding": "panel.formulas.encoding",
    "panel.expressions.Coded": "panel.formulas.transforms.Coded",
    "panel.expressions.Expression": "panel.formulas.expressions.Expression",
    "panel.formulas.Term": "panel.formulas.terms.Term",
    "panel.kinds": "panel.outcomes.kinds",
    "pooling": "results.pooled",
    "search": "results.search",
}
_GONE = {
    "inference.estimate.Record": SimpleNamespace,
    "inference.quantities.Quantities": _Unused,
    "inference.selection.Selection": _Unused,
    "likelihood.parameters.Layout": _Unused,
}


def _forward(path: str, target: object) -> None:
    """Make a dotted path lead to the target, adding any module on the way that is missing."""
    module, _, name = path.rpartition(".")
    if module not in sys.modules:
        _forward(module, ModuleType(module))
    if isinstance(target, ModuleType):
        sys.modules[path] = target
    setattr(sys.modules[module], name, target)


def forward_old_names() -> None:
    """Leave every class that has moved at its old address too."""
    for old, new in _MOVED.items():
        _forward(f"mqbayes.{old}", resolve_name(f"mqbayes.{new}"))
    for old, stand_in in _GONE.items():
        _forward(f"mqbayes.{old}", stand_in)
