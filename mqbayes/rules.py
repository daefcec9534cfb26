"""The numerical rules under which a fit is made.

A new fit follows them all. A saved one goes without those that came after it, and so keeps its
numbers. `storage/corrections.py` says what each rule corrected.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rules:
    """Each field is true if the fit follows the rule of that name."""

    reads_backticks: bool = True
    compares_in_order: bool = True
    finds_skipped_dates: bool = True
    names_baselines: bool = True
    snaps_to_bounds: bool = True
    recodes_random_terms: bool = True
    fills_units_tail: bool = True
    counts_unseen_leavers: bool = True
    dropout_by_group: bool = True
    weights_delta: bool = True
    omits_length_of_stay: bool = True
    refuses_alphabetical_time: bool = True
    forecasts_by_horizon: bool = True
    drops_idle_columns: bool = True
    corrects_leverage: bool = True
    penalises_variances: bool = True
    settles_corners: bool = True
    learns_own_spread: bool = True
    allows_for_overfitting: bool = True
    compares_late_entrants: bool = True
    counts_elapsed_hours: bool = True
    plans_follow_up: bool = True
    adds_class_means: bool = True


TODAY = Rules()
