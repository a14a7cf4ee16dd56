"""The report of a fit: three answers, the evidence for each, and how the fit was made."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import infhs
from infhs import plots
from infhs._cli.leading import leading_features, trust_in_leaders
from infhs._cli.page import bullets, escape, page, paragraph, picture, provenance, table, terms
from infhs._data.outcome import Response
from infhs._results.base import Result, fixed_effects_table
from infhs._results.classes import MultinomialResult, by_class
from infhs._results.codata_effects import CodataEffects
from infhs._results.codata_verdicts import verdicts_by_source
from infhs._results.ep import EPResult
from infhs._results.linear import family_of
from infhs._results.selection import Selection
from infhs._results.signals import Signals
from infhs._results.text import QUESTIONS
from infhs._results.validation import CrossValidation
from infhs.plots._codata import codata_layout
from infhs.plots._held_out import draw_held_out

_CODATA_ROWS, _LEADERS, _LEADERS_OF_A_CLASS = 20, 10, 3  # rows that a reader takes in
_MEASURES = {
    "R2": "the fraction of the outcome's variance that is predicted; 0 is no better than its mean.",
    "RMSE": "the typical size of an error, in the outcome's units.",
    "AUC": "how often a positive sample scores above a negative one; 0.5 is a guess.",
    "Brier score": "the mean squared error of the probabilities; lower is better.",
    "accuracy": "the fraction of samples put in the right class.",
    "concordance": "how often the earlier of two events had the higher risk; 0.5 is a guess.",
    "deviance explained": "as R2, for counts.",
    "deviance": "the size of the errors; Poisson noise alone gives about 1.",
    "Brier skill": "as R2, for the classes' probabilities; 0 is no better than their frequencies.",
}
_SET_TERMS = {
    "credible set": "a group of correlated features, at least one of which has an effect.",
    "probability": "the probability that some feature in the set has an effect of its own.",
    "purity": "the weakest correlation between two features of the set.",
}


@dataclass(frozen=True)
class Findings:
    result: Result | MultinomialResult
    response: Response
    selection: Selection | None
    signals: Signals | None
    validation: CrossValidation | None
    has_groups: bool = False

    def answers(self) -> tuple[str, str, str]:
        predicts, helped = (self.validation or self.result).verdicts()
        if not self.is_judged:
            predicts = "Not judged. Only cross-validation (--folds) keeps each group together."
        return predicts, helped, (self.signals or self.result).verdict_on_features()

    @property
    def is_judged(self) -> bool:
        return self.validation is not None or not self.has_groups

    @property
    def predicts(self) -> bool:
        return self.answers()[0].startswith(("Yes", "Probably"))

    @property
    def picture_height(self) -> float:
        """Survival curves have their numbers at risk below them."""
        return 3.2 if self.response.event is None else 4.2


def _opening(findings: Findings, outcome: str, cautions: list[str]) -> list[str]:
    result = findings.result
    size = f"{result.n_samples:,} samples and {result.coef.shape[-1]:,} features. {outcome}."
    parts = ["<h1>infhs report</h1>", paragraph(size)]
    for question, answer in zip(QUESTIONS, findings.answers(), strict=True):
        kind = "doubt" if answer.startswith(("Not ", "Probably")) else "yes"
        kind = "" if answer.startswith(("No.", "None", "There")) else kind
        parts += [f'<p class="answer {kind}"><b>{question}</b> {escape(answer)}</p>']
    warnings = [x for x in cautions if x.startswith("Warning")]
    warnings += [result._caution_of_separation()] if isinstance(result, Result) else []
    return parts + [paragraph(x, "warning") for x in warnings if x]


def _prediction(findings: Findings) -> list[str]:
    result, validation, parts = findings.result, findings.validation, ["<h2>Prediction</h2>"]
    if validation is not None:
        measures = list(next(iter(validation.scores.values())))
        scores = {m: [str(x[m]) for x in validation.scores.values()] for m in measures}
        return [
            *parts,
            picture(
                partial(plots.plot_held_out, validation),
                "Held-out predictions",
                findings.picture_height,
            ),
            table({"fit": list(validation.scores)} | scores),
            terms(
                {
                    "held out": f"predicted by a fit to the other {validation.fold.max()} folds.",
                    "in brackets": "a 95% interval.",
                    "covariates alone": "a fit without features. With no covariates, a constant.",
                }
                | {measure: _MEASURES[measure] for measure in measures}
            ),
        ]
    parts += [paragraph("This fit was not cross-validated. For that, pass --folds 5.")]
    if isinstance(result, EPResult | MultinomialResult) and not findings.has_groups:
        draw = partial(draw_held_out, findings.response, result.loo)
        meaning = "each sample predicted from the others, approximately; a little optimistic."
        defined = {"leave-one-out": meaning} | {
            x: _MEASURES[x] for x in list(result.loo_scores or {})[:1]
        }
        parts += [
            picture(draw, "Leave-one-out predictions", findings.picture_height),
            terms(defined),
        ]
    return parts


def _panels(findings: Findings) -> list[str]:
    """A model that does not predict has no panel that does."""
    if not (findings.predicts and (validation := findings.validation) and validation.panels):
        return []
    defined = {
        "panel": "a few features that predict nearly what all do, selected by DSS inside each "
        "fold. To select a final panel from all the samples, pass its size as --max-features.",
        "loss": "the model's held-out score, less the panel's.",
    }
    return [
        "<h3>Smaller panels</h3>",
        picture(partial(plots.plot_panel_sizes, validation), "Held-out score by size of panel"),
        table(validation._panels_in_words()),
        terms(defined),
    ]


def _effect_terms(result: Result) -> dict[str, str]:
    family, averaged = family_of(result), "It is shrunk by the chance that there is none."
    if family.ratio_name:
        name = family.ratio_name.replace("_", " ")
        return {
            name: f"the factor on the {name.split()[0]} for one unit of the feature. {averaged}"
        }
    scale = "the outcome" if family.has_noise else "the linear predictor"
    return {"effect": f"the change in {scale} for one unit of the feature. {averaged}"}


def _credible_sets(sets: dict[str, Any]) -> list[str]:
    """The effects are among the leading features, on one scale."""
    shown = {name: column for name, column in sets.items() if name != "effect"}
    return ["<h3>Credible sets</h3>", table(shown), terms(_SET_TERMS)] * bool(len(sets["size"]))


def _variance(result: Result) -> str:
    if not (shares := result._known_shares()):
        return (
            "How the variance divides between a few larger effects, many small ones and noise is "
            "not determined."
        )
    return (
        "Of the variance, the fit puts roughly {sparse:.0%} in larger effects, {dense:.0%} in "
        "small effects of all features, and {noise:.0%} in noise."
    ).format(**shares)


def _signals(result: Result, findings: Findings) -> list[str]:
    signals, parts, defined = findings.signals, ["<h2>Findings</h2>"], _effect_terms(result)
    if signals is not None:
        parts += _credible_sets(signals.set_table())
        meaning = "the probability that the feature has an effect of its own (its PIP)."
        defined = {"probability": meaning} | defined
    parts += [
        "<h3>Leading features</h3>",
        paragraph(trust_in_leaders(signals, _LEADERS, findings.predicts)),
        table(leading_features(result, signals, _LEADERS)),
        terms(defined),
    ]
    if signals is not None:
        parts += [picture(partial(plots.plot_signals, signals), "Probabilities of an effect", 2.8)]
    return parts + ([paragraph(_variance(result))] if result.variance_shares else [])


def _covariates(result: Result) -> list[str]:
    if not (count := len(result.covariate_names)):
        return []
    columns = {k.replace("_", " "): x[-count:] for k, x in fixed_effects_table(result).items()}
    return ["<h3>Covariates</h3>", table(columns)]


def _selection(selection: Selection | None) -> list[str]:
    if selection is None:
        return []
    parts = ["<h2>Selection</h2>", paragraph(selection._headline() + ".")]
    parts += [paragraph(selection.caution, "warning")] if selection.caution else []
    if selection.path is not None and len(selection.support):
        parts += [
            paragraph(
                "DSS finds a small model that predicts alike. Its features need not be the causes."
            )
        ]
    columns = {"feature": selection.selected_names, "coef": selection.coef[selection.support]}
    return [*parts, table(columns, 200)]


def codata_section(result: CodataEffects) -> list[str]:
    if not (verdicts := verdicts_by_source(result)):
        return []
    defined = {"shift": "above 0, such features are expected to have larger effects."}
    if result._multiplies_scale:
        defined = {"factor": "how many times larger such features' effects tend to be."}
        if result._is_shared:
            defined = {
                "enrichment": "how many times likelier such a feature is to have an effect. A "
                "number is compared with the average feature. Of two labels, one is compared with "
                "the other, and of more, each with the mean of them all."
            }
        defined["brackets, lines and bands"] = (
            "95% intervals. One that runs off the axis has no useful limit there."
        )
    draw = partial(plots.plot_codata, result, _CODATA_ROWS)
    shown = picture(draw, "Co-data effects", 0.3 + sum(codata_layout(result, _CODATA_ROWS)[2]))
    return [
        "<h2>Co-data</h2>",
        bullets(verdicts, _CODATA_ROWS),
        shown,
        terms(defined) * bool(shown),
    ]


def _run(result: Result | MultinomialResult) -> str:
    status = "converged" if result.converged else "did NOT converge"
    return f"infhs {infhs.__version__}. {result.method} {status} in {result.n_iter} sweeps."


def _by_class(result: MultinomialResult) -> list[str]:
    said = "Each class is set against all the others, with an effect on the scale of its probit."
    leaders = [leading_features(x, x.signals, _LEADERS_OF_A_CLASS) for x in result.against_rest]
    return [
        "<h2>Findings</h2>",
        paragraph(said),
        *_credible_sets(result.set_table()),
        "<h3>Leading features</h3>",
        paragraph("One that is in no credible set is a lead to test on new samples at most."),
        table(by_class(result.classes, leaders)),
    ]


def report_html(
    findings: Findings, outcome: str, command: str, files: dict[str, object], cautions: list[str]
) -> bytes:
    result = findings.result
    parts = _opening(findings, outcome, cautions) + _prediction(findings) + _panels(findings)
    if isinstance(result, MultinomialResult):
        parts += _by_class(result)
    else:
        parts += _signals(result, findings) + _covariates(result) + _selection(findings.selection)
    parts += codata_section(result)
    return page("infhs report", parts + provenance(_run(result), command, files, cautions))
