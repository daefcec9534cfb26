"""A paragraph of methods for a paper, made from the model that was fitted."""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version

from mqbayes.findings.answer import Answer
from mqbayes.findings.sentences import joined
from mqbayes.report.references import REFERENCES


def _model(answers: Sequence[Answer]) -> Iterator[str]:
    first = answers[0]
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
    yield f"We described {'; '.join(answer.question(labels) for answer in answers)}."
    for outcome in (o for o in panel.outcomes if o.kind is not None):
        name, declared = labels.of(outcome.name), type(outcome.kind).__name__.lower()
        yield f"The {declared} values of {name} were treated as intervals of a latent outcome."


def _effects(answer: Answer) -> Iterator[str]:
    spec, fit, selection = answer.panel.spec, answer.fit, answer.selections[0]
    if not fit.has_effects:
        return
    terms = [*spec.random_terms, *spec.markov_terms]
    names = [
        f"the slope of {answer.labels.term(t)}" if t.factors else "the intercept" for t in terms
    ]
    sizes = joined(list(dict.fromkeys(candidate.k_text for candidate in selection.chosen.values())))
    shape = f"a discrete distribution with {sizes} points"
    if spec.effects == "normal":
        shape = "a normal distribution" if sizes == "1" else f"a mixture of {sizes} normals"
    text = f"Random effects for {joined(names)} followed {shape}"
    if selection.table[selection.axes[:-1]].nunique().max() > 1:
        text += f"; the number of components was chosen by {selection.criterion.upper()}"
    yield f"{text} (Alfò et al., 2021)."
    if spec.markov_terms:
        yield f"The effects of {spec.markov!r} followed a Markov chain over time."
    if fit.method != "joint":
        yield (
            "We fitted that model at q = 0.5, and estimated the coefficients at each q while "
            "holding its posterior distribution of the random effects fixed."
        )


def _corrections(answers: Sequence[Answer]) -> Iterator[str]:
    spec, labels = answers[0].panel.spec, answers[0].labels
    if spec.mundlak:
        units, terms = labels.units(answers[0].panel), joined(list(map(labels.of, spec.mundlak)))
        yield (
            f"For {terms}, we separated changes within {units} from differences between them "
            "(Mundlak, 1978)."
        )
    if spec.serial:
        noise = ", plus measurement error (Diggle, 1988)" if spec.has_nugget else ""
        process = "a continuous-time AR(1) process (Pinheiro and Bates, 2000)"
        yield f"The errors followed {process}{noise}."
    if any(answer.fit.options.penalises_variances for answer in answers):
        yield "We penalised small variances of the random effects (Chung et al., 2013)."
    if weighted := [a.question(labels) for a in answers if a.panel.spec.has_dropout_weights]:
        yield (
            f"For {joined(weighted)}, we weighted by the inverse of the estimated probability of "
            "staying in the study (Robins, Rotnitzky and Zhao, 1995)."
        )
    if spec.weights:
        yield f"We used the survey weights in {labels.of(spec.weights)}."


def _inference(answer: Answer) -> Iterator[str]:
    spec, labels = answer.panel.spec, answer.labels
    kind = f"the {answer.result.error_kind}"
    groups = labels.of(spec.cluster) if spec.cluster else labels.units(answer.panel)
    strata = f", within strata of {labels.of(spec.strata)}" if spec.strata else ""
    yield f"Standard errors came from {kind} estimator, clustered by {groups}{strata}."
    if (m := len(answer.selections)) > 1:
        yield f"We pooled {m} imputations (Rubin, 1987)."
    if len(answer.levels) > 1:
        yield (
            "The 95% intervals in the text hold at all levels of q at once (Montiel Olea and "
            "Plagborg-Møller, 2019), and are not adjusted for the number of terms."
        )
    yield f"We used mqbayes {version('mqbayes')} for Python."


def paragraphs_of_methods(answers: Sequence[Answer]) -> list[str]:
    """The paragraph, and then each reference that it cites."""
    first = answers[0]
    parts = [*_model(answers), *_effects(first), *_corrections(answers), *_inference(first)]
    paragraph = " ".join(parts)
    return [paragraph, *sorted(full for short, full in REFERENCES.items() if short in paragraph)]


def assumptions(answers: Sequence[Answer]) -> str:
    """What no check can confirm."""
    panel = answers[0].panel
    independent = "clusters" if panel.spec.cluster else answers[0].labels.units(panel)
    return (
        "The findings are associations, given the other terms. They are causes only if nothing "
        f"that was left out affects both a term and the outcome. They assume that the "
        f"{independent} are independent, and that whether a value is missing depends only on what "
        "was observed. The checks below test the other assumptions."
    )
