"""A task is one plan, one real device and one engine. Its trials come in blocks, each with a seed of its own."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ec.codes import profiles
from sim.basics.errors import InputError
from sim.campaign.lengths import Lengths
from sim.campaign.own_code import OwnCode, probe
from sim.campaign.tally import Tally
from sim.devices.base import Adversary, Device, widened
from sim.devices.drift import mean_table, table_stretches
from sim.devices.optimal import OptimalAttack
from sim.devices.table import Table
from sim.planning import plan_file
from sim.planning.deviation import Deviation
from sim.planning.outlook import mean_leak
from sim.planning.plan import Plan
from sim.planning.plan_file import EXTRAPOLATED, MEASURED
from sim.protocol.rounds import mean_eve_entropy
from sim.protocol.schemes.own import Reconciler

if TYPE_CHECKING:
    from sim.campaign.rare.repeats import Ladders, Splitter

BEHAVIOUR = 1
"""Raise this whenever a seed comes to give other rounds, messages or keys, so that old trials are not mixed in."""
CONVERSATION = 4
"""Raise this in place of `BEHAVIOUR` for a change to error correction alone, which the counts engine does not run."""
BLOCK_TRIALS = {"full": 1, "counts": 1 << 18, "splitting": 1}
MAX_TRIALS = {"full": 10**7, "counts": 10**11, "splitting": 10**5}
ENGINES = tuple(BLOCK_TRIALS)
_PILOT_BLOCK = 1 << 62
_MOST_STRETCHES = 256
"""The most stretches of a drift under the splitting engine, where every run keeps counts for each stretch."""


def engine_note(tasks: Iterable[tuple[str, Plan]]) -> str:
    """What the counts engine leaves out or assumes, if any of these engines and plans uses it."""
    plans = [plan for engine, plan in tasks if engine == "counts"]
    if not plans:
        return ""
    note = "The counts engine draws the Bell check alone. Its decoding aborts are a prediction of the cost model."
    if any(plan.forecast.depends_on_leak for plan in plans):
        note += " It assumes a normal leak as planned, with its mean scaled by the real device's Shannon limit."
    return note


def trial_seed(campaign_seed: int, task: str, block: int) -> int:
    """The seed with which `run` replays a full trial."""
    sequence = np.random.SeedSequence(campaign_seed, spawn_key=(int(task, 16), block))
    return int(sequence.generate_state(1, np.uint64)[0] >> 11)  # 53 bits, which a JSON reader keeps exactly


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    plan: Plan
    engine: str
    deviation: Deviation
    device: Device
    own_device: OwnCode | None
    """None unless the device is a user's."""
    reconciler: Reconciler | None
    own_scheme: OwnCode | None
    """What the `reconciler` is known by, if there is one."""

    @classmethod
    def of(
        cls,
        plan: Plan,
        engine: str,
        deviation: Deviation,
        users_device: Device | None,
        reconciler: Reconciler | None = None,
    ) -> "Task":
        if reconciler is not None and engine == "counts":
            raise InputError("--engine counts corrects no errors; for --reconciler use --engine full or splitting.")
        device = deviation.apply(plan, users_device)
        stretches = table_stretches(device, plan.rounds)
        if engine != "full":
            if device.biased_inputs is not None:
                raise InputError(f"--engine {engine} draws the inputs as planned; for --true bias use --engine full.")
            _check_stretches(plan, engine, stretches)
        return cls(
            plan=plan,
            engine=engine,
            deviation=deviation,
            device=device,
            own_device=None if users_device is None else OwnCode.of(users_device, plan),
            reconciler=reconciler,
            own_scheme=None if reconciler is None else OwnCode.of(reconciler, plan),
        )

    @cached_property
    def _stretches(self) -> list[tuple[int, Table]]:
        return table_stretches(self.device, self.plan.rounds) or []

    @cached_property
    def description(self) -> dict[str, Any]:
        """What a store keeps."""
        table = self.device.table if self.device.biased_inputs is None else None
        stretches = self._stretches
        return {
            "plan": self.plan.to_dict(),
            "engine": self.engine,
            "deviation": self.deviation.to_dict(),
            "own_device": self.own_device and self.own_device.name,
            "own_scheme": self.own_scheme and self.own_scheme.name,
            "attacked": isinstance(self.device, Adversary | OptimalAttack),
            **self.plan.forecast.device_figures(table),
            "mean_table": mean_table(stretches).tolist() if stretches else None,
            "as_planned": table is not None
            and np.allclose(widened(table, 4), widened(self.plan.device.table, 4), rtol=0, atol=1e-9),
        }

    @cached_property
    def identity(self) -> str:
        """Stores keep this, so it must stay the same for the same trials."""
        plan, device = plan_file.of_a_run(self.plan), self.plan.device.to_dict()
        del plan["proof"], plan["length"]  # which follow from the other fields
        plan["device"] = {"table": device["table"], "qubits": device["qubits"], "description": ""}
        plan["completeness"] = self.plan.planned_completeness
        if plan["eps_ec_basis"] == EXTRAPOLATED:  # the cap is the same under either label
            plan["eps_ec_basis"] = MEASURED
        parts = [BEHAVIOUR, plan, self.engine, self.deviation.to_dict(), self.description["own_device"]]
        if self.engine != "counts":
            parts += [CONVERSATION, profiles.table("profiles"), profiles.table("calibration")]
        if self.own_scheme:
            parts.append(self.own_scheme.name)
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]

    @property
    def users_code(self) -> list[tuple[OwnCode, Device | Reconciler]]:
        """The user's device and reconciler, as far as there are any, each with what it is known by."""
        pairs = [(self.own_device, self.device), (self.own_scheme, self.reconciler)]
        return [(known, value) for known, value in pairs if known and value is not None]

    def check_users_code(self) -> None:
        """In a worker: a user's code must answer here as it did where the task was made."""
        for known, value in self.users_code:
            if known.answers not in (None, probe(value, self.plan)):
                raise InputError(
                    f"your {type(value).__name__} gives other outputs in a worker process than it does here, so it "
                    "depends on something that does not travel with it, such as a file or a library's state; make "
                    "that an attribute of it, or give workers=1."
                )

    @property
    def _splitter(self) -> "Splitter":
        from sim.campaign.rare.repeats import Splitter

        return Splitter(self.plan, self._stretches, reconciler=self.reconciler)

    def pilot(self, reached: Callable[[str, int, float], object]) -> "Ladders":
        """The levels of the splitting engine. Every campaign seed has the same, so that their repeats are alike."""
        return self._splitter.pilot(np.random.default_rng(trial_seed(0, self.identity, _PILOT_BLOCK)), reached)

    def run_block(self, campaign_seed: int, block: int, trials: int, hasher: str, ladders: "Ladders") -> Tally:
        """The first `trials` trials of a block."""
        seed = trial_seed(campaign_seed, self.identity, block)
        if self.engine == "splitting":
            return Tally(trials=1, repeats=(self._splitter.repeat(ladders, np.random.default_rng(seed)),))
        if self.engine == "counts":
            return self._draw_counts(np.random.default_rng(seed), trials)
        from sim.basics.workers import Workers
        from sim.protocol.hashing import Hasher
        from sim.simulation import simulate

        hashing = Hasher.of(hasher, self.plan, check=False)
        return Tally.of(simulate(self.plan, self.device, seed, Workers(), hashing, reconciler=self.reconciler))

    def _draw_counts(self, rng: np.random.Generator, trials: int) -> Tally:
        """The secrecy budget takes the whole cap for the leak; at a variable length, the mean key and the mean leak."""
        plan, lengths = self.plan, None
        if law := plan.forecast.lengths:
            leak = mean_leak(plan, mean_table(self._stretches))
            drawn = law.draw(self._stretches, leak, trials, rng)
            accepted, lengths = int(np.count_nonzero(drawn)), Lengths.of(drawn, law.bin_width)
            spent = drawn.sum(dtype=float) / max(accepted, 1) + leak + plan.tag_bits
        else:
            accepted = plan.forecast.draw_accepted(self._stretches, trials, rng)
            spent = plan.key_length + plan.ec_max + plan.tag_bits
        lacked = mean_eve_entropy(plan, self.device) if accepted else None
        return Tally(
            trials=trials,
            accepted=accepted,
            aborts_bell_test=trials - accepted,
            right_guesses_failing_bell=trials - accepted,
            lengths=lengths,
            secrecy_checks=0 if lacked is None else accepted,
            least_secrecy_margin=None if lacked is None else lacked - spent,
            most_secrecy_share=None if lacked is None else spent / max(lacked, 1),
        )


def _check_stretches(plan: Plan, engine: str, stretches: list[tuple[int, Table]] | None) -> None:
    if stretches is None:
        raise InputError(
            f"--engine {engine} needs a device without memory, whose rounds are independent; use --engine full."
        )
    if len(stretches) > 1 and plan.definition.fixed_tests and plan.rounds >= 10**9:
        raise InputError(f"--engine {engine} takes a drift under {plan.protocol} only for fewer than 1e9 rounds.")
    if engine == "splitting" and len(stretches) > _MOST_STRETCHES:
        raise InputError(
            f"--engine splitting takes a drift of at most {_MOST_STRETCHES} devices, got {len(stretches):,}."
        )
