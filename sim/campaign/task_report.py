"""One task's counts, beside what its plan promises."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from security.forecast.binomial import clopper_pearson
from security.proofs.arithmetic import Json
from sim.campaign.checks import FAILS, Check, Judge
from sim.campaign.rare.estimates import Estimate, Rates
from sim.campaign.store import StoredTask
from sim.campaign.tally import Tally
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
    as_planned: bool
    attacked: bool
    real_table: Table | None
    """The real device's mean statistics. None if it has memory."""
    tally: Tally
    predicted_bell_abort: float | None
    """Exact. None for a device with memory or a drift."""
    predicted_decoding_abort: float | None
    """From the cost model, for the real device. None if it has memory."""
    replays: list[dict[str, int]]
    """The first full trials that aborted or gave unequal keys, with the seeds that replay them."""
    versions: list[dict[str, str]]
    """Of the software that ran the trials, as far as they were recorded."""
    confidence: float

    @classmethod
    def of(cls, stored: StoredTask, confidence: float) -> "TaskReport":
        about = stored.description
        plan = RecordedPlan.from_dict(about["plan"])
        real = about.get("mean_table", plan.device.table if about["as_planned"] else None)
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
            attacked=bool(about.get("attacked") or about["deviation"].get("adversary")),
            real_table=None if real is None else np.array(real),
            tally=sum((stored.blocks[key] for key in sorted(stored.blocks)), Tally()),
            predicted_bell_abort=plan.forecast.abort_probability(about),
            predicted_decoding_abort=None if real is None else decoding_abort(plan, np.array(real)),
            replays=[
                {"trial": block, "seed": trial_seed(seed, stored.identity, block)} for seed, block in odd[:_REPLAYS]
            ],
            versions=stored.versions,
            confidence=confidence,
        )

    @cached_property
    def rates(self) -> Rates | None:
        """Of each kind of abort, under the splitting engine."""
        return Rates.of(self.tally.repeats or (), self.confidence) if self.engine == "splitting" else None

    @property
    def abort_rate(self) -> float | None:
        """Measured. None before the first trial."""
        if not self.tally.trials:
            return None
        return self.rates.either.rate if self.rates else self.tally.aborts / self.tally.trials

    @property
    def abort_interval(self) -> tuple[float, float]:
        if self.rates:
            return self.rates.either.low, self.rates.either.high
        return clopper_pearson(self.tally.aborts, self.tally.trials, self.confidence)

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
        ).checks()

    @property
    def passed(self) -> bool:
        return all(check.verdict != FAILS for check in self.checks)

    def figures(self) -> dict[str, Json]:
        head: dict[str, Any] = {
            "task": self.task,
            "label": self.label,
            "engine": self.engine,
            "own_device": self.own_device,
        }
        head["fingerprint"] = self.plan.fingerprint
        rates = {"abort_rate": self.abort_rate, "predicted_bell_abort": self.predicted_bell_abort}
        rates["predicted_decoding_abort"] = self.predicted_decoding_abort
        counts = {name: value for name, value in vars(self.tally).items() if name not in ("lengths", "repeats")}
        if found := self.rates:  # a repeat is no run, so it has no counts of runs
            counts = {"trials": self.tally.trials, "checksum_risk": found.checksum_risk}
            rates |= {
                f"{kind}_abort_rate": own.rate if self.tally.trials else None for kind, own in self._kinds.items()
            }
        if lengths := self.tally.lengths:
            counts |= {"mean_key_length": lengths.mean, "key_length_deviation": lengths.deviation}
        return head | asdict(self.deviation) | counts | rates

    @property
    def _kinds(self) -> dict[str, Estimate]:
        return {"decoding": self.rates.decoding, "bell": self.rates.bell} if self.rates else {}

    def intervals(self) -> dict[str, tuple[float, float]]:
        """That of `abort`; and under the splitting engine also those of `decoding_abort` and `bell_abort`."""
        kinds = {f"{kind}_abort": (own.low, own.high) for kind, own in self._kinds.items()}
        return {"abort": self.abort_interval} | kinds

    def to_dict(self) -> dict[str, Json]:
        details: dict[str, Any] = {
            **{f"{name}_interval": list(ends) for name, ends in self.intervals().items()},
            "checks": [asdict(check) for check in self.checks],
            "replays": self.replays,
            "versions": self.versions,
            "plan": self.plan.to_dict(),
        }
        return self.figures() | details
