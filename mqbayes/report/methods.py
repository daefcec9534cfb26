"""A paragraph of methods for a paper, made from the model that was fitted."""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version

from mqbayes.answers.answer import Answer
from mqbayes.estimators.two_stage import TwoStageEstimate
from mqbayes.findings.account import DRIFTING, STEP_BACK, Account
from mqbayes.findings.description import Description
from mqbayes.findings.sentences import assumed_of_dropout, joined
from mqbayes.panel.specification import EVERY_TERM
from mqbayes.parameters.priors import Priors
from mqbayes.report.references import REFERENCES


def _model(descriptions: Sequence[Description]) -> Iterator[str]:
    first = descriptions[0]
    panel, labels, loss = first.panel, first.labels, first.fit.loss
    outcomes = joined([labels.of(name) for name in panel.outcome_names])
    terms = [labels.term(term) for term in panel.spec.every_term if term.factors]
    covariates = f" to {joined(terms)}" if terms else ""
    kind = "quantile regression (Koenker and Bassett, 1978)"
    if loss.smooth and math.isinf(loss.c):
        kind = "expectile regression (Newey and Powell, 1987)"
    elif loss.smooth:
        kind = f"M-quantile regression with Huber's loss and c = {loss.c:g}"
        kind += " (Breckling and Chambers, 1988)"
    levels = joined([f"{q:g}" for q in first.levels])
    yield (
        f"We related {outcomes}{covariates} in {panel.n_units:,} {labels.units(panel)} by {kind}, "
        f"at q = {levels}."
    )
    subjects = [f"{one.question(labels)} (the {one.tail} tail)" for one in descriptions]
    yield f"We described {'; '.join(subjects)}."
    for outcome in (o for o in panel.outcomes if o.kind is not None):
        name, declared = labels.of(outcome.name), type(outcome.kind).__name__.lower()
        yield f"The {declared} values of {name} were treated as intervals of a latent outcome."


def _effects(description: Description) -> Iterator[str]:
    spec, selection = description.panel.spec, description.selections[0]
    terms = [*spec.random_terms, *spec.markov_terms]
    names = [
        f"the slope of {description.labels.term(t)}" if t.factors else "the intercept"
        for t in terms
    ]
    sizes = joined(list(dict.fromkeys(candidate.k_text for candidate in selection.chosen.values())))
    shape = f"a discrete distribution with {sizes} points (Alfò et al., 2021)"
    if spec.effects == "normal":
        shape = "a normal distribution" if sizes == "1" else f"a mixture of {sizes} normals"
    text = f"Random effects for {joined(names)} followed {shape}"
    if selection.table[selection.axes[:-1]].nunique().max() > 1:
        text += f"; the number of components was chosen by {selection.criterion.upper()}"
    yield f"{text}."
    if spec.markov_terms:
        yield f"The effects of {spec.markov!r} followed a Markov chain over time."
    if description.fit.options.by_outcome:
        yield "Each outcome had a model of its own."


def _priors(description: Description) -> Iterator[str]:
    fit = description.fit
    if (priors := fit.options.priors) in (None, Priors.flat()):
        return
    assert priors is not None
    on = (
        "The estimates are posterior modes"
        if fit.method == "joint"
        else "The mixed model alone was fitted"
    )
    parts = [f"{name} (mean {mean:g}, SD {sd:g})" for name, (mean, sd) in priors.terms.items()]
    if math.isfinite(priors.coef):
        parts.append(f"the {'other ' * bool(parts)}standardised coefficients (SD {priors.coef:g})")
    yield f"{on} under {f'normal priors on {joined(parts)}' if parts else 'priors on its scales'}."


def _terms_of(text: str | None) -> str:
    return "the covariates" if text == EVERY_TERM else str(text)


def _spreads(description: Description) -> Iterator[str]:
    """The errors' process, and the models of both variances."""
    spec, fit = description.panel.spec, description.fit
    if fit.layout.n_serial:
        noise = ", plus measurement error (Diggle, 1988)" if spec.has_nugget else ""
        process = "a continuous-time AR(1) process (Pinheiro and Bates, 2000)"
        yield f"The errors followed {process}{noise}."
    if fit.layout.spread_at[-1]:
        yield f"The log of the errors' scale was linear in {_terms_of(spec.spread)}."
    if fit.layout.n_random_spread:
        terms = (
            "the units' mean covariates" if spec.random_spread == EVERY_TERM else spec.random_spread
        )
        yield f"The log of the random effects' SD was linear in {terms} (Hedeker et al., 2008)."
    if fit.k > 1 and fit.layout.n_membership > 1:
        yield f"The components' shares were a multinomial logit in {_terms_of(spec.membership)}."
    if fit.options.penalises_variances:
        yield "We penalised small variances of the random effects (Chung et al., 2013)."


def _uses_effects(description: Description) -> bool:
    fit = description.fit
    is_used = not isinstance(fit, TwoStageEstimate) or fit.tail.uses_first_stage
    return is_used and fit.has_effects


def _estimation(descriptions: Sequence[Description]) -> Iterator[str]:
    """Only the tails that use the random effects are said to."""
    if not (modelled := list(filter(_uses_effects, descriptions))):
        yield "The estimates used no random effects."
        return
    yield from _effects(first := modelled[0])
    yield from _spreads(first)
    if first.fit.method == "joint":
        yield "We estimated the coefficients and the random effects together at each q."
        return
    c = first.fit.first.loss.c
    likelihood = "a Gaussian likelihood" if math.isinf(c) else f"Huber's loss with c = {c:g}"
    yield f"We first fitted that mixed model at q = 0.5, by {likelihood}."
    if given := [one.tail for one in modelled if not one.fit.tail.is_of_values]:
        yield (
            f"For the {joined(given)} tail{'s' * (len(given) > 1)}, we then estimated the "
            "coefficients at each q over the posterior distribution of the random effects "
            "(Arellano and Bonhomme, 2016)."
        )
    for one in (one for one in descriptions if one not in modelled):
        yield f"For {one.question(one.labels)}, the estimates did not use that model."


def _missing_rows(descriptions: Sequence[Description]) -> Iterator[str]:
    filled = [one for one in descriptions if one.fit.tail.is_filled(one.panel)]
    if any(one.fit.tail.is_of_values for one in filled):
        yield (
            "Each planned value that was absent entered as a distribution: the mixed model's "
            "prediction from earlier values, plus the residuals of observed values with similar "
            "predictions."
        )
    if any(one.fit.tail.is_of_effects for one in filled):
        yield "Lasting levels were taken at every planned visit, seen or not."
    if filled:
        yield (
            "That assumes values to be missing at random and, if any were lost to death, "
            "describes a cohort in which nobody dies."
        )
    if weighted := [one for one in descriptions if one.panel.spec.has_dropout_weights]:
        yield (
            f"For {joined([one.question(one.labels) for one in weighted])}, we weighted by the "
            "inverse of the estimated probability of staying in the study (Robins, Rotnitzky and "
            "Zhao, 1995)."
        )
        assumption = assumed_of_dropout(weighted[0].panel.spec)
        yield f"We assumed that {assumption or 'leaving depended only on what was recorded'}."


def _design(description: Description) -> Iterator[str]:
    spec, labels = description.panel.spec, description.labels
    if spec.mundlak:
        units, terms = labels.units(description.panel), joined(list(map(labels.of, spec.mundlak)))
        yield (
            f"For {terms}, we separated changes within {units} from differences between them "
            "(Mundlak, 1978)."
        )
    if spec.weights:
        yield f"We used the survey weights in {labels.of(spec.weights)}."


def _inference(description: Description) -> Iterator[str]:
    spec, labels, result = description.panel.spec, description.labels, description.result
    kind = "the jackknife" if result.is_jackknife else f"the {result.error_kind}"
    kind += " estimator" if result.error_kind == "sandwich" else ""
    groups = labels.of(spec.cluster) if spec.cluster else labels.units(description.panel)
    text = f"Standard errors came from {kind}, clustered by {groups}"
    text += f", within strata of {labels.of(spec.strata)}" if spec.strata else ""
    if result.has_own_df:
        text += ", with a smoothed curvature and Satterthwaite's degrees of freedom"
        text += " (Bell and McCaffrey, 2002)"
    yield f"{text}."
    if (m := len(description.selections)) > 1:
        yield f"We pooled {m} imputations (Rubin, 1987)."


def _comparisons(answer: Answer) -> Iterator[str]:
    if not answer.paragraphs:
        return
    name, whose = answer.paragraphs[0].name, answer.subject.question(answer.labels)
    yield (
        f"The comparisons by {name} describe {whose}, averaged over the other covariates. Their "
        "95% intervals are pointwise."
    )
    if len(answer.subject.levels) > 1:
        yield (
            "Tests of whether they differ from zero, or across q, allowed for all times and levels "
            "at once (Montiel Olea and Plagborg-Møller, 2019), but not for the number of outcomes."
        )
    if names := list(answer.robustness["analysis"].unique()):
        yield f"We repeated the main comparison in these ways: {'; '.join(names)}."


def paragraphs_of_methods(
    descriptions: Sequence[Description], answer: Answer, account: Account
) -> list[str]:
    """The paragraph, and then each reference that it cites."""
    first = descriptions[0]
    parts = [*_model(descriptions), *_design(first), *_estimation(descriptions), *_priors(first)]
    parts += [*account.tagged(DRIFTING), *account.tagged(STEP_BACK), *_missing_rows(descriptions)]
    parts += [*_inference(first), *_comparisons(answer)]
    paragraph = " ".join([*parts, f"We used mqbayes {version('mqbayes')} for Python."])
    return [paragraph, *sorted(full for short, full in REFERENCES.items() if short in paragraph)]


def assumptions(descriptions: Sequence[Description]) -> str:
    """What no check can confirm."""
    panel = descriptions[0].panel
    independent = "clusters" if panel.spec.cluster else descriptions[0].labels.units(panel)
    return (
        "The results are associations, given the other terms. They are causes only if nothing "
        f"that was left out affects both a term and the outcome. They assume that the "
        f"{independent} are independent, and that whether a value is missing depends only on what "
        "was observed. The checks below test the other assumptions."
    )
