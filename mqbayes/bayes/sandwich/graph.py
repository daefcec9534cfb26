"""The posterior of the tails as a PyMC model.

The coefficients are b = estimates + z R, where R'R is the sandwich and z is standard normal or t.
Levels of q are nearly collinear, and some exactly so, which rules out inverting the sandwich.
R is rotated so that the first entries of z alone determine the terms that have priors.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mqbayes.bayes import own_priors
from mqbayes.bayes.alid import Tensor
from mqbayes.bayes.sandwich.beliefs import Beliefs
from mqbayes.bayes.sandwich.estimates import Estimates


def _rotated_root(estimates: Estimates, beliefs: Beliefs) -> np.ndarray:
    if not beliefs.every:
        return estimates.root
    rows = np.array([belief.row for belief in beliefs.every])
    rotation, _ = np.linalg.qr(estimates.root @ rows.T, mode="complete")
    return rotation.T @ estimates.root


def _of_terms(estimates: Estimates, beliefs: Beliefs, root: np.ndarray) -> Tensor:
    """Add the terms that have priors, and their observed estimates. Return their entries of z."""
    labels, rows, priors = zip(*beliefs.terms, strict=True)
    observed = np.array(rows) @ estimates.values
    upper = root[: len(rows)] @ np.transpose(rows)
    values = own_priors.variables(labels, priors, observed)
    if np.isinf(estimates.df):
        pm.MvNormal("estimated", values, upper.T @ upper, observed=observed)
    else:
        pm.MvStudentT(
            "estimated", estimates.df, mu=values, scale=upper.T @ upper, observed=observed
        )
    return (values - observed) @ np.linalg.inv(upper)


def build(estimates: Estimates, beliefs: Beliefs) -> pm.Model:
    """Given m entries of a t with v degrees, the others are t with v + m, and a wider scale."""
    root, df, m = _rotated_root(estimates, beliefs), estimates.df, len(beliefs.terms)
    with pm.Model(coords=estimates.coords) as model:
        first = _of_terms(estimates, beliefs, root) if m else pt.zeros(0)
        others = pm.Normal("coef_std", shape=len(root) - m)
        if np.isfinite(df):
            others = others * pt.sqrt((df + (first**2).sum()) / pm.ChiSquared("chi_std", df + m))
        coefficients = estimates.values + pt.concatenate([first, others]) @ root
        if beliefs.changes:
            _, rows, priors = zip(*beliefs.changes, strict=True)
            changes = np.array(rows) @ coefficients
            pm.Potential("change", pm.logp(pm.Normal.dist(*np.transpose(priors)), changes).sum())
        for name, (dims, values) in estimates.reported(coefficients).items():
            pm.Deterministic(name, values, dims=dims)
        dims, values = estimates.reported(estimates.values)["coef"]
        pm.Data("estimate", np.nan_to_num(values), dims=dims)
    return model
