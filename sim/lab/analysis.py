"""Analyse a Bell test."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from security.forecast.binomial import log10_at_least
from security.forecast.closed_forms import MAX_CHSH
from security.search.published import climbing
from sim.basics.errors import InputError
from sim.basics.files import PathLike, one_command
from sim.basics.in_memory import LabData
from sim.basics.options import listing_options, parsed, part
from sim.basics.processes import on_all_cores
from sim.basics.values import flag, real, warn_of_no_effect
from sim.basics.workers import planning_progress
from sim.basics.writing import check_plot_name, write_file
from sim.devices.labelling import Labelling
from sim.devices.models import from_figures
from sim.devices.p_values import log10_at_any_time
from sim.devices.statistics import best_labelling, chsh_and_error, fit_p_value, wins_of
from sim.devices.table import key_errors
from sim.formats.files import LabFiles, paths_of
from sim.formats.survey import Survey, survey
from sim.lab import signs
from sim.lab.bell_result import BellAnalysis, RoundsNeeded
from sim.lab.evidence import evidence_of, rounds_to_count
from sim.lab.progress import Watch, watch_of
from sim.lab.reading import under_plan
from sim.lab.spending import Spending
from sim.lab.timeline import Timeline
from sim.planning.comparison import planners, score_planners
from sim.planning.options import BellOptions, LabellingOptions, ReadingOptions
from sim.planning.pace import duration
from sim.planning.plan import Plan
from sim.planning.planner import Planner, ScorePlanner
from sim.protocol import gate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNIFICANCE = 1e-3
"""The p-value below which a check is reported."""
_LOWER_LIMIT_Z = 1.645
"""Standard errors from S down to its one-sided 95% limit."""
_REPORTED = [name for name in gate.CHECKS if name != "enough-rounds"]
"""The gate's checks that `bell` reports: all but the length, as a log that is still growing may well be too short."""
_NO_P_VALUE = {
    "post-selected": "the counts are post-selected",
    "fractional-counts": "the counts are not whole",
    "missing-outcomes": "the table lacks a row",
    "repeated-rounds": "rounds stand twice",
    "trial-numbers": "the trial numbers do not rise",
    "nonuniform-inputs": "the inputs are not uniform",
    "ordered-rows": "the rows are sorted, or the settings come in blocks",
    "invert": "--invert follows the other party's input",
    "signalling": "the data signal",
    "beyond-quantum": "S is beyond what independent devices can reach",
}
"""The warnings that show a condition of the p-value to fail."""


@listing_options
@one_command()
def bell(
    *data: "LabData | Sequence[LabData]",
    plan: Plan | PathLike | None = None,
    qber: float | str | None = None,
    plot: PathLike | None = None,
    progress: bool = False,
    **options: Unpack[BellOptions],
) -> BellAnalysis:
    """Analyse a Bell test: S with its error, the p-value, the QBER, and how far away a key is.

    Args:
        data: a log of rounds with the columns x, y, a and b, or a table of counts: a file, a DataFrame or a dict of
            arrays. Or Alice's log, with x and a, and Bob's, with y and b. Several are joined in the order given.
        plan: the run's plan or its file. The result then has the run's `progress`.
        qber: the error rate of key rounds, for data that have none.
        plot: a .png, .svg or .pdf file, for the correlators and for S and the QBER over time.
        progress: show progress bars on stderr.
    """
    given = parsed(BellOptions, options)
    if plan is not None:
        plan = Plan.of(plan)
        if fixed := part(LabellingOptions, given):
            raise InputError(f"--plan fixes {flag(min(fixed))} already; leave it out.")
        given = {"event_rate": plan.event_rate} | given | vars(plan.labelling)
    labelling, pace = Labelling(**part(LabellingOptions, given)), given.get("event_rate")
    error_rate = None if qber is None else real("qber", qber, 0, 0.5)
    paths = paths_of(*data)
    source = LabFiles(paths=paths, watch=True, **part(ReadingOptions, given))
    source = under_plan(source, plan) if plan else source
    if plot is not None:
        check_plot_name(plot)
    found = survey(source, **rounds_to_count(plan), progress=progress)
    if found.kind == "probability":
        raise InputError(f"{source} holds probabilities, and a Bell test needs counts; use it with --device instead.")
    counts = labelling.apply(found.table)
    chsh, error = chsh_and_error(counts)
    tests, wins = round(counts[:, 2:].sum().item()), wins_of(counts)
    best, best_chsh = best_labelling(found.table, labelling)
    warnings = _warnings(found, chsh, best if best != labelling else None, best_chsh)
    evidence = evidence_of(found, source, labelling)
    warnings |= _gate_warnings(evidence, found, source, plan)
    if opposite := signs.opposite_keys(found, source, chsh, planned=plan is not None):
        warnings["opposite-keys"] = opposite
    if dependence := signs.hidden_dependence(found, source, labelling, planned=plan is not None):
        warnings["ignored-column"] = dependence
    errors, key_rounds = key_errors(found.table).tolist(), [found.table[z, z].sum().item() for z in (0, 1)]
    if error_rate is None and any(key_rounds):
        error_rate = sum(errors) / sum(key_rounds)
    watch = _watch(plan, found, source, evidence, warnings) if plan else None
    if pace and error_rate is None and not plan:
        warn_of_no_effect("event_rate", "the rounds for a key are listed only with key rounds or --qber")
    if plot is not None:
        from sim.basics.plotting import file_bytes
        from sim.lab.picture import bell_figure

        check_plot_name(plot)  # now that the inputs are read
        write_file(plot, file_bytes(bell_figure(found, source, labelling, watch), plot))
    no_p_value = _why_no_p_value(warnings, counts)
    log10_p_value = log10_at_any_time(wins, tests, _local_win(plan)) if plan else log10_at_least(wins, tests, 0.75)
    lower = chsh - _LOWER_LIMIT_Z * error
    with planning_progress(show=progress):
        needed = [] if error_rate is None or plan else _rounds_needed(chsh, lower, error_rate, pace)
    return BellAnalysis(
        rounds=round(counts.sum().item()),
        tests=tests,
        wins=wins,
        chsh=chsh,
        chsh_error=error,
        chsh_lower=lower,
        log10_p_value=None if no_p_value else log10_p_value,
        no_p_value=no_p_value,
        best_chsh=best_chsh,
        best_minus_on=best.minus_on,
        best_negate=best.negate,
        qber=error_rate,
        qber_by_basis=[wrong / count if count else None for wrong, count in zip(errors, key_rounds, strict=True)],
        rounds_needed=[row for row in needed if not row["estimated"]],
        score_rounds_needed=[row for row in needed if row["estimated"]],
        warnings=[{"code": code, "message": message} for code, message in warnings.items()],
        read_as=found.read_as.to_dict(),
        progress=watch.to_dict(pace) if watch else None,
        draw=partial(_figure, replace(source, watch=False), labelling, plan),
    )


def _local_win(plan: Plan) -> float:
    """How often local devices can win a test with nearly fair inputs, given the flaws that the plan allows for."""
    allow = plan.claim.allow
    return min(1 - (1 - allow.crosstalk) * (0.5 - allow.bias) ** 2, 1 - 1e-12)


def _figure(source: LabFiles, labelling: Labelling, plan: Plan | None) -> "Figure":
    from sim.lab.picture import bell_figure

    source = replace(source)  # a fresh copy, without what the last reading noted
    found = survey(source, **rounds_to_count(plan))
    watch = _watch(plan, found, source, evidence_of(found, source, labelling), {}) if plan else None
    return bell_figure(found, source, labelling, watch)


def _gate_warnings(evidence: gate.Evidence, found: Survey, source: LabFiles, plan: Plan | None) -> dict[str, str]:
    """The checks of the gate that fail, or come near to it. Rounds whose figures would mislead are refused."""
    if plan and found.read_as.caveat:
        raise InputError(f"{source}: {found.read_as.caveat} Leave out --plan.")
    refused = ["repeated-rounds", "inputs", "invert"] if len(source.parts) > 1 else ["inputs", "invert"]
    gate.require(evidence, plan, source, refused)
    return gate.faults(evidence, plan, SIGNIFICANCE, _REPORTED)


def _watch(plan: Plan, found: Survey, source: LabFiles, evidence: gate.Evidence, warnings: dict[str, str]) -> Watch:
    """The run's progress under its plan. Warnings about its course are added to `warnings`."""
    timeline = Timeline.of(found, source, plan.labelling, plan.claim.last_round)
    failed_checks = gate.faults(evidence, plan, gate.level(plan), _REPORTED)
    if evidence.marks is not None:
        spending = Spending(source=source, meaning=found.meaning, rounds=plan.rounds, marks=evidence.marks)
        try:
            spending.refuse_spent_rounds()
        except InputError as refusal:
            failed_checks["unspent"] = warnings["unspent"] = str(refusal)
    watch = watch_of(plan, timeline, refused_by=next(iter(failed_checks), None))
    if watch.rounds > plan.claim.last_round:
        raise InputError(
            f"{source} counts more rounds than the plan's {plan.rounds:,}; give the log, which has their order."
        )
    if plan.definition.biased and "nonuniform-inputs" in warnings:
        warnings["nonuniform-inputs"] = "The inputs are biased as planned, so no p-value is given."
    elif plan.claim.allow.bias:  # the gate has found them within it, and the p-value allows for it
        warnings.pop("nonuniform-inputs", None)
    if warning := watch.warning():
        warnings[warning[0]] = warning[1]
    return watch


def _warnings(found: Survey, chsh: float, better: Labelling | None, best_chsh: float) -> dict[str, str]:
    warnings, inputs = dict(found.warnings), found.table[:, 2:].sum(axis=(2, 3))
    if chsh <= 2:
        remedy = (
            ""
            if best_chsh > 2
            else " No other labelling does either; check the settings, and that different states were not pooled."
        )
        warnings["no-violation"] = f"S = {chsh:.4f} does not exceed 2, so these data give no key.{remedy}"
    if better and best_chsh > 2:
        warnings["other-labelling"] = (
            f"S would be {best_chsh:.4f} with {better}. Use that only if it was fixed before the data were taken: "
            "choosing afterwards spoils the p-value."
        )
    if "post-selected" not in warnings and (p_value := fit_p_value(inputs, np.full((2, 2), 0.25))) < SIGNIFICANCE:
        shares = ", ".join(f"{share:.2%}" for share in inputs.ravel() / inputs.sum())
        warnings["nonuniform-inputs"] = (
            f"The four test settings have the shares {shares}, "
            f"which uniform inputs give with probability {_small(p_value)}. "
            "S allows for that, but the share of wins does not, so no p-value is given. "
            "Check the random sources and heralding."
        )
    return warnings


def _why_no_p_value(warnings: Collection[str], counts: NDArray[Any]) -> str | None:
    if reasons := [reason for code, reason in _NO_P_VALUE.items() if code in warnings]:
        return reasons[0]
    totals = counts[:, 2:].sum(axis=(2, 3))
    if fit_p_value(totals, np.full((2, 2), 0.25)) > 1 - SIGNIFICANCE / 10:
        return "the four settings have more nearly equal totals than random inputs give"
    return None


def _small(p_value: float) -> str:
    return f"about {p_value:.1g}" if p_value > 1e-300 else "below 1e-300"


def _fewest(measured: Planner, cautious: Planner) -> tuple[int | None, int | None]:
    if isinstance(measured, ScorePlanner) and isinstance(cautious, ScorePlanner):
        return measured.estimated_fewest_rounds(), cautious.estimated_fewest_rounds()
    first, second = climbing.fewest_rounds_in_turn([measured.goal, cautious.goal])
    return first, second


def _rounds_needed(chsh: float, lower: float, qber: float, event_rate: float | None) -> list[RoundsNeeded]:
    devices = (from_figures(min(max(value, 2), MAX_CHSH), qber) for value in (chsh, lower))
    at_measured, at_lower = ([*planners(device=device), *score_planners(device=device)] for device in devices)
    fewest = on_all_cores([partial(_fewest, *pair) for pair in zip(at_measured, at_lower, strict=True)])
    rows: list[RoundsNeeded] = [
        {
            "protocol": planner.scenario.protocol,
            "security": planner.scenario.security,
            "proof": planner.scenario.proof,
            "estimated": planner.scenario.proof == "score",
            "min_rounds": measured,
            "min_rounds_at_lower": cautious,
        }
        for planner, (measured, cautious) in zip(at_measured, fewest, strict=True)
    ]
    if event_rate:
        for row in rows:
            row["min_seconds"] = duration(row["min_rounds"], event_rate)
            row["min_seconds_at_lower"] = duration(row["min_rounds_at_lower"], event_rate)
    return rows
