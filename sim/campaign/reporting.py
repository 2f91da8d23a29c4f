"""Set the counts of campaign stores against their plans."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from security.proofs.arithmetic import Json
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.release import differences, versions
from sim.basics.rounding import down
from sim.basics.views import Shown
from sim.campaign.report_text import report_lines, summary_of
from sim.campaign.store import read_stores
from sim.campaign.task import Task, trial_seed
from sim.campaign.task_report import TaskReport
from sim.planning.deviation import Deviation
from sim.planning.plan import Plan
from sim.protocol.schemes.choice import reconciler_for

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, repr=False)
class Report(Shown):
    """What the trials of campaigns measured, beside what their plans promise."""

    tasks: list[TaskReport]
    """One for each plan, real device and engine."""
    confidence: float

    def __repr__(self) -> str:
        return f"<Report of {len(self.tasks)} tasks: {self.summary}>"

    def lines(self) -> Iterator[str]:
        return report_lines(self.tasks, self.method)

    def plots(self) -> dict[str, "Figure"]:
        """All plots of the report's page, by their titles."""
        from sim.campaign.page import plots_of

        return dict(plots_of(self.tasks))

    def plot(self) -> "Figure":
        """The measured abort rate of each task, beside the plan's promise. `plots` has the other plots."""
        from sim.campaign.page import plots_of

        for _, figure in plots_of(self.tasks):
            return figure
        raise InputError("the stores hold no trials, so there is nothing to plot.")

    @property
    def passed(self) -> bool:
        """Whether no check fails. Checks may be undecided."""
        return all(task.passed for task in self.tasks)

    @property
    def confidence_text(self) -> str:
        return down(self.confidence, ".10%").removesuffix("%").rstrip("0").rstrip(".") + "%"

    @property
    def method(self) -> str:
        """How the intervals are made, as a sentence."""
        engines = {task.engine for task in self.tasks}
        kinds = ["Clopper-Pearson intervals"] if engines != {"splitting"} else []
        kinds += ["intervals from the spread of the splitting engine's repeats"] if "splitting" in engines else []
        return f"Rates are measured, with {self.confidence_text} {' and '.join(kinds)}."

    @property
    def summary(self) -> str:
        return summary_of(self.tasks)

    def to_dict(self) -> dict[str, Json]:
        """The fields that `diqkd report --json` prints."""
        head: dict[str, Json] = {"format_version": FORMAT_VERSION, "passed": self.passed, "confidence": self.confidence}
        return head | {"tasks": [task.to_dict() for task in self.tasks]}

    def table(self) -> "pd.DataFrame":
        """One row a task: its plan, its counts and the verdict of each check."""
        import pandas as pd

        names = [
            "protocol",
            "security",
            "proof",
            "length",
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
            | {
                f"{name}_{end}": value
                for name, ends in task.intervals().items()
                for end, value in zip(("low", "high"), ends or (None, None), strict=True)
            }
            | {"device": task.plan.device.description, "true": task.deviation.true and task.deviation.figures_text}
            | {name: getattr(task.plan, name) for name in names}
            | {f"check_{check.name}": check.verdict for check in task.checks}
            for task in self.tasks
        )

    def to_csv(self) -> str:
        """The table. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

        def as_text(cell: object) -> object:
            return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

        table = self.table()
        texts = {
            name: table[name].map(as_text)
            for name in ("task", "label", "device", "own_device", "scheme")
            if name in table
        }
        return str(table.assign(**texts).to_csv(index=False, lineterminator="\r\n"))

    def to_html(self) -> str:
        """One self-contained page with plots."""
        from sim.campaign.page import render

        return render(self.tasks, self.method)


def report(*stores: PathLike | Sequence[PathLike], confidence: float | str = 0.999) -> Report:
    """Set the trials of campaigns against the promises of their plans.

    Args:
        stores: files that `sim.collect` made. A trial that is in several counts once.
        confidence: of the intervals around the measured rates.
    """
    paths: list[Any] = [path for given in stores for path in (given if isinstance(given, list | tuple) else [given])]
    level, stored = values.real("confidence", confidence, 0.5, 1 - 1e-12), read_stores(paths)
    try:
        return Report(tasks=[TaskReport.of(task, level) for task in stored], confidence=level)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"a task in {' or '.join(map(str, paths))} is damaged: {error}.") from None


def find_trial(
    store: PathLike, trial: int | str, task: str | None, seed: int | str | None, reconciler: str | None = None
) -> tuple[Plan, Deviation, int]:
    """What `run` needs to replay a trial. `task`, the start of an identity, and `seed` choose among several."""
    matching = [stored for stored in read_stores([store]) if stored.identity.startswith(task or "")]
    if len(matching) != 1:
        raise InputError(
            f"{len(matching)} tasks in {store} match; choose one with --task, from the list of `diqkd report`."
        )
    stored, found = matching[0], TaskReport.of(matching[0], 0.5)
    if found.engine != "full" or found.own_device:
        raise InputError("only full trials with a built-in device can be replayed from a store.")
    found.plan.check()
    own = Task.of(found.plan, "full", found.deviation, None, reconciler_for(found.plan, reconciler))
    if own.description["own_scheme"] != found.own_scheme:
        needed = f"the very reconciler {found.own_scheme}" if found.own_scheme else "no reconciler"
        raise InputError(f"this task ran with {needed}; --reconciler must agree with that.")
    seeds = {key[0] for key in stored.blocks} if seed is None else {values.whole("seed", seed, 0, values.MAX_SEED)}
    if len(seeds) != 1:
        raise InputError(f"this task has trials from the campaign seeds {sorted(seeds)}; choose one with --seed.")
    number = values.whole("trial", trial, 0, 10**12)
    if own.identity != stored.identity:
        _log.warning("The release that ran this task may have simulated it differently, and with another outcome.")
    elif change := differences(versions(), stored.versions):
        _log.warning(f"The campaign and this replay use {change}, so the seed may give another outcome.")
    return found.plan, found.deviation, trial_seed(seeds.pop(), stored.identity, number)
