"""One task's counts, beside what its plan promises."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from security.forecast.binomial import clopper_pearson
from security.proofs.arithmetic import Json
from sim.campaign.checks import FAILS, HOLDS, UNDECIDED, Check, Judge
from sim.campaign.rare.estimates import Estimate, Rates
from sim.campaign.spread import Spread
from sim.campaign.store import StoredTask
from sim.campaign.tally import SPREAD_FIELDS, Tally
from sim.campaign.task import trial_seed
from sim.devices.table import Table
from sim.planning.deviation import Deviation
from sim.planning.outlook import decoding_abort
from sim.planning.plan import Plan, RecordedPlan

_REPLAYS = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class TaskReport:
    task: str
    label: str
    plan: Plan
    engine: str
    deviation: Deviation
    own_device: str | None
    own_scheme: str | None
    """The user's reconciler, if there was one."""
    as_planned: bool
    attacked: bool
    real_table: Table | None
    """The real device's mean statistics. None if it has memory."""
    tally: Tally
    spread: Spread | None
    """None unless there are full trials."""
    predicted_bell_abort: float | None
    """The exact chance of a Bell abort. None for a device with memory or a drift."""
    predicted_decoding_abort: float | None
    """The cost model's chance of a decoding abort, for the real device. None for memory, or a user's scheme."""
    replays: list[dict[str, int]]
    """The first full trials that aborted or gave unequal keys, with the seeds that replay them."""
    versions: list[dict[str, str]]
    """The versions of the software that ran the trials, as far as they were recorded."""
    confidence: float

    @classmethod
    def of(cls, stored: StoredTask, confidence: float) -> "TaskReport":
        about = stored.description
        plan = RecordedPlan.from_dict(about["plan"])
        real, by_our_scheme = about["mean_table"], not (about["own_scheme"] or plan.code)
        failed = sorted(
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
            own_scheme=about["own_scheme"],
            spread=Spread.of(stored.blocks.values()) if about["engine"] == "full" and stored.blocks else None,
            as_planned=about["as_planned"],
            attacked=about["attacked"],
            real_table=None if real is None else np.array(real),
            tally=sum((stored.blocks[key] for key in sorted(stored.blocks)), Tally()),
            predicted_bell_abort=plan.forecast.abort_probability(about),
            predicted_decoding_abort=decoding_abort(plan, np.array(real)) if real and by_our_scheme else None,
            replays=[
                {"trial": block, "seed": trial_seed(seed, stored.identity, block)} for seed, block in failed[:_REPLAYS]
            ],
            versions=stored.versions,
            confidence=confidence,
        )

    @cached_property
    def rates(self) -> Rates | None:
        """The rate of each kind of abort under the splitting engine; None under the others."""
        return Rates.of(self.tally.repeats or (), self.confidence) if self.engine == "splitting" else None

    @property
    def sees_all_aborts(self) -> bool:
        """Whether the engine meets every kind of abort. The counts engine decodes nothing, so it misses some."""
        return self.engine != "counts" or not self.plan.definition.corrected

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The rates `abort`, `decoding_abort` and `bell_abort`, as far as the engine measures them."""
        if self.rates:
            return {"abort": self.rates.either, "decoding_abort": self.rates.decoding, "bell_abort": self.rates.bell}
        aborts, trials = self.tally.aborts, self.tally.trials
        counted = Estimate(aborts / max(trials, 1), *clopper_pearson(aborts, trials, self.confidence))
        estimates = {"abort": counted} if self.sees_all_aborts else {}
        if self.engine == "counts":
            estimates["bell_abort"] = counted
        return estimates

    @property
    def measured(self) -> Estimate:
        """The rate of all aborts, or else that of Bell aborts."""
        return self.estimates["abort" if self.sees_all_aborts else "bell_abort"]

    @property
    def abort_rate(self) -> float | None:
        """The measured rate of aborts. None before the first trial, and if the engine does not see every abort."""
        return self.measured.rate if self.sees_all_aborts and self.tally.trials else None

    @property
    def abort_interval(self) -> tuple[float, float] | None:
        return self.intervals()["abort"]

    @property
    def real_device(self) -> str:
        fraction = self.deviation.lhv_fraction
        parts = [
            self.own_device,
            self.deviation.figures_text,
            self.deviation.adversary,
            None if fraction is None else f"{fraction:g}",
        ]
        return " ".join(filter(None, parts)) or "honest"

    @property
    def scheme(self) -> str:
        """What corrected the errors."""
        return self.own_scheme or (f"matrix {self.plan.code.digest[:12]}" if self.plan.code else "ours")

    @property
    def sufficient_cap(self) -> int | None:
        """The least cap under which these full trials would have kept the plan's ε_EC. None if too many failed."""
        return self.spread.cap_for(self.plan.parameters["eps_ec"]) if self.spread else None

    @cached_property
    def checks(self) -> list[Check]:
        return Judge(
            plan=self.plan,
            tally=self.tally,
            confidence=self.confidence,
            full=self.engine == "full",
            as_planned=self.as_planned,
            attacked=self.attacked,
            rates=self.rates,
            predicted_bell_abort=self.predicted_bell_abort,
            predicted_decoding_abort=self.predicted_decoding_abort,
        ).checks()

    @property
    def passed(self) -> bool:
        return self.verdict != FAILS

    @property
    def verdict(self) -> str:
        """`fails` if any check does. Otherwise that of the check `completeness`, where it applies."""
        verdicts = {check.name: check.verdict for check in self.checks}
        if FAILS in verdicts.values():
            return FAILS
        if not self.as_planned:
            return HOLDS if self.tally.trials else UNDECIDED
        return verdicts.get("completeness" if self.plan.definition.corrected else "completeness-bell", UNDECIDED)

    def figures(self) -> dict[str, Json]:
        head: dict[str, Any] = {
            "task": self.task,
            "label": self.label,
            "engine": self.engine,
            "own_device": self.own_device,
            "fingerprint": self.plan.fingerprint,
        }
        rates: dict[str, float | None] = {"abort_rate": None}
        rates |= {f"{kind}_rate": found.rate if self.tally.trials else None for kind, found in self.estimates.items()}
        rates |= {"predicted_bell_abort": self.predicted_bell_abort}
        rates |= {"predicted_decoding_abort": self.predicted_decoding_abort}
        left_out = (*SPREAD_FIELDS, "lengths", "repeats")
        counts = {name: value for name, value in vars(self.tally).items() if name not in left_out}
        if self.spread and self.plan.definition.corrected:
            counts |= {"scheme": self.scheme, "mean_messages": self.spread.messages}
            counts |= {"sufficient_cap": self.sufficient_cap}
        if self.rates:  # a repeat is no run, so it has no counts of runs
            counts = {"trials": self.tally.trials, "checksum_risk": self.rates.checksum_risk}
        elif not self.sees_all_aborts:
            known = {name: value for name, value in counts.items() if "secrecy" in name and self.tally.secrecy_checks}
            counts = (
                dict.fromkeys(counts) | known | {"trials": self.tally.trials, "aborts_bell_test": self.tally.aborts}
            )
        if lengths := self.tally.lengths:
            counts |= {"mean_key_length": lengths.mean, "key_length_deviation": lengths.deviation}
        return head | asdict(self.deviation) | counts | rates

    def intervals(self) -> dict[str, tuple[float, float] | None]:
        """The confidence interval of each of the `estimates`. `abort` is always there, as None if not measured."""
        return {"abort": None} | {kind: (found.low, found.high) for kind, found in self.estimates.items()}

    def to_dict(self) -> dict[str, Json]:
        details: dict[str, Any] = {
            **{f"{name}_interval": ends and list(ends) for name, ends in self.intervals().items()},
            "verdict": self.verdict,
            "checks": [asdict(check) for check in self.checks],
            "replays": self.replays,
            "versions": self.versions,
            "plan": self.plan.to_dict(),
        }
        return self.figures() | details
