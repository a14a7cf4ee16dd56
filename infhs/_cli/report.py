"""The report of a fit: three answers, the evidence for each, and how the fit was made."""

from dataclasses import dataclass
from functools import partial

import infhs
from infhs import plots
from infhs._cli.page import escape, page, paragraph, picture, provenance, table, terms
from infhs._inputs.coded import INTERCEPT
from infhs._inputs.outcome import Response
from infhs._results.base import Result
from infhs._results.classes import MultinomialResult
from infhs._results.codata_effects import CodataEffects, codata_for_readers
from infhs._results.ep import EPResult
from infhs._results.linear import family_of
from infhs._results.selection import Selection
from infhs._results.signals import Signals
from infhs._results.text import QUESTIONS
from infhs._results.validation import CrossValidation
from infhs.plots._held_out import draw_held_out

_CODATA_ROWS = 20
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
    "probability": "that the feature, or one in the set, has an effect of its own.",
    "credible set": "correlated features, one of which has an effect.",
    "purity": "the lowest correlation within a set.",
}


@dataclass(frozen=True)
class Findings:
    result: Result | MultinomialResult
    response: Response
    selection: Selection | None
    signals: Signals | None
    validation: CrossValidation | None

    def answers(self) -> tuple[str, str, str]:
        predicts, helped = (self.validation or self.result).verdicts()
        return predicts, helped, (self.signals or self.result).verdict_on_features()


def _opening(findings: Findings, outcome: str, cautions: list[str]) -> list[str]:
    result = findings.result
    size = f"{result.n_samples:,} samples and {result.coef.shape[-1]:,} features. {outcome}."
    parts = ["<h1>infhs report</h1>", paragraph(size)]
    for question, answer in zip(QUESTIONS, findings.answers(), strict=True):
        kind = "doubt" if answer.startswith(("Not ", "Probably")) else "yes"
        kind = "" if answer.startswith(("No.", "None", "There")) else kind
        parts += [f'<p class="answer {kind}"><b>{question}</b> {escape(answer)}</p>']
    return parts + [paragraph(x, "warning") for x in cautions if x.startswith("Warning")]


def _prediction(findings: Findings) -> list[str]:
    result, validation, parts = findings.result, findings.validation, ["<h2>Prediction</h2>"]
    if validation is not None:
        measures = list(next(iter(validation.scores.values())))
        scores = {m: [str(x[m]) for x in validation.scores.values()] for m in measures}
        return [
            *parts,
            picture(partial(plots.plot_held_out, validation), "Held-out predictions"),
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
    if isinstance(result, EPResult | MultinomialResult):
        draw = partial(draw_held_out, findings.response, result.loo)
        meaning = "each sample predicted from the others, approximately; a little optimistic."
        defined = {"leave-one-out": meaning} | {
            x: _MEASURES[x] for x in list(result.loo_scores or {})[:1]
        }
        parts += [picture(draw, "Leave-one-out predictions"), terms(defined)]
    return parts


def _signals(result: Result, findings: Findings) -> list[str]:
    signals, parts = findings.signals, ["<h2>Findings</h2>"]
    scale = "the outcome" if family_of(result).has_noise else "the linear predictor"
    effect = f"the change in {scale} for one unit of the feature."
    if signals is None:
        found = result.clear_features()
        defined = {"coef": effect, "lower, upper": "its 95% interval."}
        caveat = "Credible sets and probabilities need --method auto or ep."
        return [*parts, paragraph(caveat), table(found), terms(defined) * bool(len(found["coef"]))]
    parts += [picture(partial(plots.plot_signals, signals), "Probabilities of an effect", 2.8)]
    defined = (
        _SET_TERMS | {"effect": effect} if signals.sets else dict(list(_SET_TERMS.items())[:2])
    )
    parts += [table(signals.set_table()), terms(defined)]
    if (shares := result.variance_shares) and findings.answers()[0].startswith("Yes"):
        said = (
            "Of the variance, the fit puts roughly {sparse:.0%} in larger effects, {dense:.0%} "
            "in small effects of all features, and {noise:.0%} in noise."
        )
        parts += [paragraph(said.format(**shares))]
    return parts


def _covariates(result: Result) -> list[str]:
    columns = {"covariate": result.covariate_names, "coef": result.covariate_coef}
    return [table(columns | {"sd": result.covariate_sd})]


def _selection(selection: Selection | None) -> list[str]:
    if selection is None:
        return []
    parts = ["<h2>Selection</h2>", paragraph(selection.summary().splitlines()[0] + ".")]
    if selection.path is not None and len(selection.support):
        parts += [
            paragraph(
                "DSS finds a small model that predicts alike. Its features need not be the causes."
            )
        ]
    columns = {"feature": selection.selected_names, "coef": selection.coef[selection.support]}
    return [*parts, table(columns, 200)]


def codata_section(result: CodataEffects) -> list[str]:
    if set(result.codata_names) <= {INTERCEPT}:
        return []
    defined = {"shift in scale": "above 0, such features are expected to have larger effects."}
    if result._multiplies_scale:
        defined = {
            "factor on effect size": "how many times larger such features' effects tend to be."
        }
    if result.codata_curves:
        defined["curves"] = (
            "the same along a numeric source, made of its trend and any bracketed terms."
        )
    rows, curves = min(len(result.gamma), _CODATA_ROWS), min(len(result.codata_curves or ()), 6)
    draw = partial(plots.plot_codata, result, _CODATA_ROWS)
    shown = picture(draw, "Co-data effects", 1.3 + 0.22 * rows + 2 * -(-curves // 2))
    return [
        "<h2>Co-data</h2>",
        shown or table(codata_for_readers(result), _CODATA_ROWS),
        terms(defined),
    ]


def _run(result: Result | MultinomialResult) -> str:
    status = "converged" if result.converged else "did NOT converge"
    return f"infhs {infhs.__version__}. {result.method} {status} in {result.n_iter} sweeps."


def _by_class(result: MultinomialResult) -> list[str]:
    said = "Each class is set against all the others, with an effect on the scale of its probit."
    sets = result.set_table()
    return [
        "<h2>Findings</h2>",
        paragraph(said),
        table(sets),
        terms(_SET_TERMS) * bool(len(sets["class"])),
    ]


def report_html(
    findings: Findings, outcome: str, command: str, files: dict[str, object], cautions: list[str]
) -> bytes:
    result = findings.result
    parts = _opening(findings, outcome, cautions) + _prediction(findings)
    if isinstance(result, MultinomialResult):
        parts += _by_class(result)
    else:
        parts += _signals(result, findings) + _covariates(result) + _selection(findings.selection)
    parts += codata_section(result)
    return page("infhs report", parts + provenance(_run(result), command, files, cautions))
