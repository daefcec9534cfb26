"""What one fit adds to the maximum on which it rests, to and from plain values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mqbayes.estimators.estimate import Estimate, JointEstimate
from mqbayes.estimators.two_stage import SecondStage, SecondStages, TwoStageEstimate
from mqbayes.exceptions import choice
from mqbayes.hypotheses.curves import effective_df
from mqbayes.panel.memo import remember
from mqbayes.prediction.by_row import fitted_values
from mqbayes.standard_errors.result import Result
from mqbayes.standard_errors.uncertainty import Replicates
from mqbayes.storage import corrections
from mqbayes.storage.container import Entry
from mqbayes.tails.kinds import TAILS
from mqbayes.tails.posterior.error_shape import Tilt

# The cells at these shares of an outcome's verify a file. Even steps could all hit one wave.
_SHARES = np.arange(1, 51) * np.sqrt(2) % 1


def describe_stages(fit: TwoStageEstimate) -> Entry:
    """What all the levels of a tail share."""
    stages = fit.stages
    tilts = [[h, tilt.gamma, tilt.information] for h, tilt in stages.tilts.items()]
    entry = {"tail": fit.tail.name, "loss": stages.loss, "scale": stages.scale}
    return entry | {"learned": fit.tail.learned(), "tilts": tilts}


def rebuild_stages(entry: Entry, first: JointEstimate, levels: Sequence[float]) -> SecondStages:
    """The inverse of `describe_stages`."""
    checked = replace(first.options, loss=entry["loss"], scale=entry["scale"])
    tail = TAILS[choice("tail", entry["tail"], list(TAILS))]
    stages = SecondStages(first, [tail], levels, checked.loss, checked.scale, entry["learned"])
    for h, gamma, information in entry["tilts"]:  # A tilt's scores are found where it is used.
        stages.tilts[h] = Tilt(gamma, np.zeros(0), information)
    return stages


def _evidence(fit: Estimate, in_full: bool) -> dict[str, list[float]]:
    """Values that come out the same only if this release reads the file as its writer did."""
    evidence = {"coefficients": fit.coef.tolist()}
    for h, values in enumerate(fitted_values(fit) if in_full else ()):
        outcome, some = fit.panel.outcomes[h], (_SHARES * len(values)).astype(int)
        evidence[f"predictions of {outcome.name}"] = values[some].tolist()
        evidence[f"weights of {outcome.name}"] = fit.panel.cell_weights(outcome)[some].tolist()
    return evidence


def describe(result: Result, is_chosen: bool) -> Entry:
    """Errors are saved for the chosen fits alone, but a bootstrap is never started for them."""
    fit, entry = result.estimate, Entry()
    entry["evidence"] = _evidence(fit, is_chosen and not fit.degenerate)
    if isinstance(fit, TwoStageEstimate):
        entry |= {"second": fit.second.theta.tolist(), "second_converged": fit.second.converged}
    if result.replicates is not None:
        entry |= {"replicates": result.replicates.thetas, "bootstrap_seed": result.replicates.seed}
    elif is_chosen and fit.has_sandwich and result.uncertainty is not None:
        entry["effective_df"] = effective_df(result).tolist()
    return entry


def _two_stage(entry: Entry, stages: SecondStages, q: float) -> TwoStageEstimate:
    [tail] = stages.tails.values()
    if "second" in entry:  # Before format 4, a second stage that was never used was not saved.
        theta = np.array(entry["second"], float).reshape(tail.size)
        stages.solutions[tail.name, q] = SecondStage(theta, entry["second_converged"])
    fit = TwoStageEstimate(stages, tail.name, q)
    fit.corrections = corrections.lacking(fit)
    return fit


def rebuild(entry: Entry, source: JointEstimate | SecondStages, q: float) -> Result:
    """The inverse of `describe`. A fit that would not have its saved values is refused."""
    fit = _two_stage(entry, source, q) if isinstance(source, SecondStages) else source
    found = _evidence(fit, len(entry["evidence"]) > 1)
    for name, saved in entry["evidence"].items():
        margin = 1e-7 * np.nanmax(np.abs(saved))
        if not np.allclose(found[name], saved, rtol=0, atol=margin, equal_nan=True):
            raise ValueError(f"this version of mqbayes does not reproduce its {name}")
    result = Result(fit)
    if "replicates" in entry:
        thetas = entry["replicates"].astype(float).reshape(-1, len(fit.theta))
        result.replicates = Replicates(thetas, entry["bootstrap_seed"])
    if "effective_df" in entry:
        remember(effective_df, result, np.array(entry["effective_df"]))
    return result
