"""A campaign's report, as lines for a person."""

from collections import defaultdict
from collections.abc import Iterator

from sim.basics.rounding import interval, up
from sim.basics.views import printable, rounds_text
from sim.campaign.checks import FAILS, HOLDS, UNDECIDED
from sim.campaign.task import MAX_TRIALS, engine_note
from sim.campaign.task_report import TaskReport

CORRECTION_NOTE = (
    "Leaks count both directions, in the runs that decoded. The cap that sufficed is the least under which these very "
    "runs would have kept the plan's eps_ec; with fewer than 1/eps_ec runs it is only their largest leak."
)
_FEW = 3
"""Up to so many tasks, all their checks are listed."""
_MANY_FULL_TRIALS = 20_000
"""Past this number, another engine is faster."""


def _results(task: TaskReport) -> dict[str, str]:
    def chance(value: float | None) -> str:
        return "-" if value is None else f"{value:.3g}"

    tally, rate = task.tally, interval(task.measured.low, task.measured.high)
    trials = f"{tally.trials:,}"
    exact = {"Bell aborts, exact chance": chance(task.predicted_bell_abort)}
    if tally.lengths:  # its aborts have no exact probability
        exact = {"mean key": f"{tally.lengths.mean:,.0f}"}
    if found := task.rates:
        kinds = {"decoding aborts": found.decoding, "Bell aborts": found.bell, "all aborts": found.either}
        columns = {kind: f"{est.rate:.2g} ({interval(est.low, est.high, '.2g')})" for kind, est in kinds.items()}
        return {"repeats": trials} | columns | ({} if task.predicted_bell_abort is None else exact)
    if task.engine == "counts":
        predicted = chance(task.predicted_decoding_abort)
        return {"trials": trials, "Bell aborts, rate": rate, **exact, "decoding aborts, predicted chance": predicted}
    return {
        "trials": trials,
        "decoding aborts": f"{tally.aborts_hash:,}",
        "Bell aborts": f"{tally.aborts_bell_test:,}",
        "abort rate": rate,
        **exact,
    }


def correction_figures(task: TaskReport) -> dict[str, str]:
    """What error correction took in a task's full trials, for a table that compares schemes. Leaks are in bits."""
    plan, spread, cap = task.plan, task.spread, task.sufficient_cap
    if not (spread and plan.definition.corrected):
        return {}
    resolved = task.tally.trials * plan.parameters["eps_ec"] >= 1
    return {
        "task": task.task[:6],
        "scheme": task.scheme,
        "Shannon limit": f"{plan.rounds * plan.h_hon:,.0f}",
        "mean leak": f"{spread.leaks.mean():,.0f}" if len(spread.leaks) else "-",
        "cap": f"{plan.ec_max:,}",
        "cap that sufficed": "none" if cap is None else f"{'' if resolved else 'at least '}{cap:,}",
        "messages": "-" if spread.messages is None else f"{spread.messages:,.1f}",
        "seconds": "-" if spread.seconds is None else f"{spread.seconds:.3g}",
    }


def verdict_of(tasks: list[TaskReport]) -> str:
    """The worst verdict among the tasks."""
    verdicts = {task.verdict for task in tasks} or {UNDECIDED}
    return next(verdict for verdict in (FAILS, UNDECIDED, HOLDS) if verdict in verdicts)


def summary_of(tasks: list[TaskReport]) -> str:
    """The campaign's verdict, and how many checks hold, are undecided and fail."""
    verdicts = [check.verdict for task in tasks for check in task.checks]
    counts = f"{verdicts.count(HOLDS)} hold, {verdicts.count(UNDECIDED)} undecided, {verdicts.count(FAILS)} fail"
    confirmed = ", and the completeness holds" if any(task.as_planned for task in tasks) else ""
    heads = {
        FAILS: "The campaign FAILS.",
        UNDECIDED: "No check fails, but the completeness is NOT DECIDED.",
        HOLDS: f"No check fails{confirmed}.",
    }
    return f"{heads[verdict_of(tasks)]} Checks: {counts}."


def advice_lines(tasks: list[TaskReport]) -> Iterator[str]:
    """For each undecided check, what would decide it in every task."""
    needs: defaultdict[tuple[str, str], list[int | None]] = defaultdict(list)
    for task in tasks:
        for check in task.checks:
            if check.verdict == UNDECIDED:
                needs[check.name, task.engine].append(check.trials_needed)
    remedies = [
        (name, _remedy(name, engine, None if None in needed else max(filter(None, needed))))
        for (name, engine), needed in needs.items()
    ]
    if not any(task.sees_all_aborts for task in tasks) and any(task.as_planned for task in tasks):
        remedies.append(("completeness", "--engine full or --engine splitting, which also decode"))
    yield from (f"To decide {name}: {remedy}." for name, remedy in dict.fromkeys(remedies))
    failed = [check for task in tasks for check in task.checks if check.verdict == FAILS]
    if failed and all(check.statistical for check in failed):
        yield (
            f"Such a check also fails by chance, with a probability of up to {1 - tasks[0].confidence:.2g}. "
            "A real fault stays with more trials, or with another --seed."
        )


def _remedy(check: str, engine: str, trials: int | None) -> str:
    if check.startswith("correctness") and (trials is None or trials > MAX_TRIALS[engine]):
        return "no campaign is long enough; the bound is proved, and a low --tag-bits shows it at work"
    if trials is None or trials > max(MAX_TRIALS.values()):
        return "no campaign is long enough, as the true rate lies too near its bound"
    if engine == "full" and trials > _MANY_FULL_TRIALS:
        faster = "--engine counts" if check == "completeness-bell" else "some 20 repeats of --engine splitting"
        return f"about {rounds_text(trials)} trials, or {faster}"
    if trials > MAX_TRIALS[engine]:
        return f"about {rounds_text(trials)} trials, which is more than this engine takes"
    return f"about {rounds_text(trials)} {'repeats' if engine == 'splitting' else 'trials'}"


def report_lines(tasks: list[TaskReport], method: str) -> Iterator[str]:
    import pandas as pd

    if not tasks:
        yield "The stores hold no tasks."
        return
    rows = pd.DataFrame(
        {
            "task": task.task[:6],
            "label": printable(task.label)[:30],
            "engine": task.engine,
            "protocol": task.plan.protocol,
            "attacks": task.plan.security,
            "proof": task.plan.proof,
            "length": task.plan.length,
            "scheme": task.scheme,
            "rounds": rounds_text(task.plan.rounds),
            "S": f"{task.plan.device.chsh:.4f}",
            "QBER": f"{task.plan.qber:.4g}",
            "soundness": up(task.plan.soundness, ".4g"),
            "completeness": up(task.plan.completeness, ".4g"),
            "gamma": f"{task.plan.gamma:.4g}",
            "flip": f"{task.plan.flip:.4g}",
            "ec_max": f"{task.plan.ec_max:,}",
            "tag bits": task.plan.tag_bits,
            "real device": task.real_device,
        }
        for task in tasks
    )
    # Of the scenario, show the columns that it takes to tell the tasks apart.
    shown = ["real device"]
    for name in rows.columns.drop(["task", "real device"]):
        telling = len(rows[[*shown, name]].drop_duplicates()) > len(rows[shown].drop_duplicates())
        if (
            telling
            or (name == "engine" and rows[name].nunique() > 1)
            or (name == "proof" and (rows[name] == "score").any())
            or (name in ("label", "protocol", "rounds") and rows[name].any())
        ):
            shown.append(name)
    for engine in rows["engine"].unique():  # each measures other things, and so has a table of its own
        scenarios = rows.loc[rows["engine"] == engine, ["task", *shown[1:], "real device"]]
        results = pd.DataFrame([_results(tasks[row]) for row in scenarios.index], scenarios.index).fillna("-")
        yield from [*scenarios.join(results).to_string(index=False).splitlines(), ""]
    corrections = [row for row in map(correction_figures, tasks) if row]
    if any(row["scheme"] != "ours" for row in corrections):
        yield from [*pd.DataFrame(corrections).to_string(index=False).splitlines(), CORRECTION_NOTE, ""]
    for task in tasks:
        for check in task.checks:
            if len(tasks) <= _FEW or check.verdict == "fails" or check.name == "secrecy-budget":
                yield f"{task.task[:6]}  {check.name:<22}{check.verdict:<11}{check.detail}"
    yield summary_of(tasks) + (" --html and --json list every check." if len(tasks) > _FEW else "")
    yield from advice_lines(tasks)
    yield method
    if any(task.tally.aborts_hash and task.predicted_bell_abort for task in tasks):
        yield "A run that fails both error correction and the Bell check counts as a decoding abort."
    if note := engine_note((task.engine, task.plan) for task in tasks):
        yield note
