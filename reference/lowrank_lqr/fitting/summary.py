"""A fit as one JSON object, and as lines for a terminal."""

from lowrank_lqr.fitting.fitted import FittedModel
from lowrank_lqr.io.jsonable import to_json

_VERDICTS = {True: "holds", False: "fails", None: "unknown"}
_EIGENVALUES_SHOWN = 8


def warnings(fitted: FittedModel) -> list[str]:
    """The findings that make the gains unsafe to use, as opposed to outside the paper's theory."""
    report, found = fitted.report, []
    if not report.beats_naive:
        found.append(
            "the model predicts no better than a naive guess; check the rank, the order of the "
            "rows and the choice of columns"
        )
    failed = {finding.name: finding for finding in report.assumptions if finding.holds is False}
    if fitted.model.rank == fitted.model.dim:
        failed.pop("low-rank", None)
    grave = ("low-rank", "excitation", "timing", "outliers")
    return found + [failed[name].detail for name in grave if name in failed]


def summarize(fitted: FittedModel) -> dict[str, object]:
    """What `fit --json` prints."""
    model = fitted.model
    return {
        "dim": model.dim,
        "inputs": model.inputs,
        "rank": model.rank,
        "eigenvalues": [[value.real, value.imag] for value in fitted.eigenvalues.tolist()],
        "horizon": fitted.plan.cost.horizon,
        "first_gain": fitted.plan.core_gains[0] @ model.basis.T,
        **{name: to_json(value) for name, value in vars(fitted.report).items()},
        "warnings": warnings(fitted),
    }


def summary_lines(fitted: FittedModel) -> list[str]:
    """What `fit` prints."""
    model, report = fitted.model, fitted.report
    upper = [value for value in fitted.eigenvalues.tolist() if value.imag >= 0]
    shown = [
        f"{value.real:.4g}" + (f" ± {value.imag:.4g}i" if value.imag else "")
        for value in upper[:_EIGENVALUES_SHOWN]
    ]
    return [
        f"States {model.dim}, inputs {model.inputs}, episodes {report.episodes}, "
        f"transitions {report.transitions}",
        *(f"Note: {note}" for note in report.notes),
        *report.reasons,
        f"Eigenvalues: {', '.join(shown)}{', ...' if len(upper) > len(shown) else ''}",
        f"Held-out error {report.held_out_error:.3g}, against {report.naive_error:.3g} for a naive "
        f"guess; noise of deviation {report.noise_std:.3g}",
        f"Gains for u = K x over a horizon of {fitted.plan.cost.horizon}",
        "Assumptions (evidence, not proof):",
        *(
            f"  {_VERDICTS[finding.holds]:8}{finding.name}: {finding.detail}"
            for finding in report.assumptions
        ),
        *(f"Warning: {warning}" for warning in warnings(fitted)),
    ]
