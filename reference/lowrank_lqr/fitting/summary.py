"""A fit as one JSON object, and as lines for a terminal."""

from lowrank_lqr.fitting.fitted import FittedModel
from lowrank_lqr.io.jsonable import to_json

_VERDICTS = {True: "holds", False: "fails", None: "unknown"}
_EIGENVALUES_SHOWN = 8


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
        "warnings": fitted.warnings,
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
        *(f"Warning: {warning}" for warning in fitted.warnings),
    ]
