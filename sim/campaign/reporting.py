"""Set the counts of campaign stores against their plans."""

import logging
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from security.binomial import clopper_pearson
from sim import values
from sim.campaign.checks import FAILS, UNDECIDED, Check, Judge
from sim.campaign.store import StoredTask, read_stores
from sim.campaign.tally import Tally
from sim.campaign.task import Task, trial_seed
from sim.devices.deviation import Deviation
from sim.errors import InputError
from sim.files import PathLike
from sim.plan_files import parse_plan
from sim.plans import Plan
from sim.release import differences, versions
from sim.rounding import down

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_REPLAYS = 10
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class TaskReport:
    task: str
    label: str
    plan: Plan
    engine: str
    deviation: Deviation
    own_device: str | None
    as_planned: bool
    tally: Tally
    predicted_bell_abort: float | None
    """Exact. None for a device with memory."""
    replays: list[dict[str, Any]]
    """The first full trials that aborted or gave unequal keys, with the seeds that replay them."""
    versions: list[dict[str, str]]
    """Of the software that ran the trials, as far as they were recorded."""
    confidence: float

    @classmethod
    def of(cls, stored: StoredTask, confidence: float) -> "TaskReport":
        about = stored.description
        plan, win = parse_plan(about["plan"]), about["true_win"]
        odd = sorted(
            key
            for key, tally in stored.blocks.items()
            if about["engine"] == "full" and (tally.aborts or tally.key_mismatches)
        )
        return cls(
            task=stored.identity,
            label=stored.label,
            plan=plan,
            engine=about["engine"],
            deviation=Deviation(**about["deviation"]),
            own_device=about["own_device"],
            as_planned=about["as_planned"],
            tally=sum(stored.blocks.values(), Tally()),
            predicted_bell_abort=None
            if win is None
            else plan.theorem.abort_probability(plan.design.accept, plan.rounds, plan.gamma, win),
            replays=[
                {"trial": block, "seed": trial_seed(seed, stored.identity, block)} for seed, block in odd[:_REPLAYS]
            ],
            versions=stored.versions,
            confidence=confidence,
        )

    @property
    def abort_rate(self) -> float | None:
        return self.tally.aborts / self.tally.trials if self.tally.trials else None

    @property
    def abort_interval(self) -> tuple[float, float]:
        return clopper_pearson(self.tally.aborts, self.tally.trials, self.confidence)

    @property
    def real_device(self) -> str:
        d = self.deviation
        parts = [self.own_device, d.true_noise is not None and f"noise {d.true_noise:g}", d.adversary]
        return (
            " ".join(str(part) for part in [*parts, d.lhv_fraction is not None and f"{d.lhv_fraction:g}"] if part)
            or "honest"
        )

    @cached_property
    def checks(self) -> list[Check]:
        return Judge(
            plan=self.plan,
            tally=self.tally,
            confidence=self.confidence,
            full=self.engine == "full",
            as_planned=self.as_planned,
            attacked=self.deviation.adversary is not None,
            predicted_bell_abort=self.predicted_bell_abort,
        ).checks()

    @property
    def passed(self) -> bool:
        return all(check.verdict != FAILS for check in self.checks)

    def figures(self) -> dict[str, Any]:
        head = {"task": self.task, "label": self.label, "engine": self.engine, "own_device": self.own_device}
        rates = {"abort_rate": self.abort_rate, "predicted_bell_abort": self.predicted_bell_abort}
        return head | asdict(self.deviation) | asdict(self.tally) | rates

    def to_dict(self) -> dict[str, Any]:
        return self.figures() | {
            "abort_interval": list(self.abort_interval),
            "checks": [asdict(check) for check in self.checks],
            "replays": self.replays,
            "versions": self.versions,
            "plan": self.plan.to_dict(),
        }


@dataclass(frozen=True, kw_only=True)
class Report:
    tasks: list[TaskReport]
    confidence: float

    @property
    def passed(self) -> bool:
        """Nothing fails. Checks may be undecided."""
        return all(task.passed for task in self.tasks)

    @property
    def confidence_text(self) -> str:
        return down(self.confidence, ".10%").removesuffix("%").rstrip("0").rstrip(".") + "%"

    @property
    def summary(self) -> str:
        verdicts = [check.verdict for task in self.tasks for check in task.checks]
        failing, undecided = verdicts.count(FAILS), verdicts.count(UNDECIDED)
        counts = f"{len(verdicts) - failing - undecided} hold, {undecided} undecided, {failing} fail"
        return f"The campaign {'passes' if self.passed else 'FAILS'}. Checks: {counts}."

    def to_dict(self) -> dict[str, Any]:
        head = {"format_version": FORMAT_VERSION, "passed": self.passed, "confidence": self.confidence}
        return head | {"tasks": [task.to_dict() for task in self.tasks]}

    def table(self) -> "pd.DataFrame":
        """One row a task: its plan, its counts and the verdict of each check."""
        import pandas as pd

        names = [
            "protocol",
            "security",
            "rounds",
            "w_exp",
            "qber",
            "gamma",
            "flip",
            "ec_max",
            "tag_bits",
            "key_length",
            "soundness",
            "completeness",
        ]
        return pd.DataFrame(
            task.figures()
            | dict(zip(("abort_low", "abort_high"), task.abort_interval, strict=True))
            | {"device": task.plan.device.description}
            | {name: getattr(task.plan, name) for name in names}
            | {f"check_{check.name}": check.verdict for check in task.checks}
            for task in self.tasks
        )

    def to_csv(self) -> str:
        """The table. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

        def as_text(cell: object) -> object:
            return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

        table = self.table()
        texts = {name: table[name].map(as_text) for name in ("task", "label", "device", "own_device") if name in table}
        return str(table.assign(**texts).to_csv(index=False, lineterminator="\r\n"))

    def to_html(self) -> str:
        """One self-contained page with plots."""
        from sim.campaign.page import render

        return render(self)


def report(*stores: PathLike, confidence: float | str = 0.999) -> Report:
    """Judge every task in the stores, with Clopper–Pearson intervals at this confidence. Trials count once."""
    level, stored = values.real("confidence", confidence, 0.5, 1 - 1e-12), read_stores(stores)
    try:
        return Report(tasks=[TaskReport.of(task, level) for task in stored], confidence=level)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"a task in {' or '.join(map(str, stores))} is damaged: {error}.") from None


def find_trial(
    store: PathLike, trial: int | str, task: str | None, seed: int | str | None
) -> tuple[Plan, Deviation, int]:
    """What `run` needs to replay a trial. `task` is the start of an identity; it and `seed` only choose."""
    matching = [stored for stored in read_stores([store]) if stored.identity.startswith(task or "")]
    if len(matching) != 1:
        raise InputError(
            f"{len(matching)} tasks in {store} match; choose one with --task, from the list of `diqkd report`."
        )
    stored, found = matching[0], TaskReport.of(matching[0], 0.5)
    if found.engine != "full" or found.own_device or found.plan.faults():
        raise InputError("only full trials of a sound plan and a built-in device can be replayed from a store.")
    seeds = {key[0] for key in stored.blocks} if seed is None else {values.whole("seed", seed, 0, values.MAX_SEED)}
    if len(seeds) != 1:
        raise InputError(f"this task has trials from the campaign seeds {sorted(seeds)}; choose one with --seed.")
    number = values.whole("trial", trial, 0, 10**12)
    if Task.of(found.plan, found.engine, found.deviation, None).identity != stored.identity:
        _log.warning("The release that ran this task may have simulated it differently, and with another outcome.")
    elif change := differences(versions(), stored.versions):
        _log.warning(f"The campaign and this replay use {change}, so the seed may give another outcome.")
    return found.plan, found.deviation, trial_seed(seeds.pop(), stored.identity, number)
