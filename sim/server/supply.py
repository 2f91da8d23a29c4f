"""Refill the pool by running the protocol, at full speed or at the pace of the real experiment."""

import logging
import threading
import time
from dataclasses import dataclass

import numpy as np

from sim.basics.workers import Workers
from sim.devices.base import Device
from sim.keys.ledger import fingerprint
from sim.planning.plan import Plan
from sim.protocol.hashing import Hasher
from sim.protocol.outcome import Outcome
from sim.protocol.transcript import ALICE, BOB
from sim.server.pool import Pool
from sim.simulation import simulate

_FIRST_ATTEMPTS = 3
_POLL_SECONDS, _PAUSE_AFTER_ABORT = 0.05, 1.0
_log = logging.getLogger(__name__)


def run_seed(seed: int, run: int) -> int:
    """The seed with which `diqkd run` replays a run of the pool."""
    return int(np.random.SeedSequence(seed, spawn_key=(run,)).generate_state(1, np.uint64)[0] >> 1)


@dataclass(frozen=True, kw_only=True)
class Supply:
    plan: Plan
    device: Device
    seed: int
    pool: Pool
    enough_bytes: int
    """Runs pause while the pool holds so much."""
    stop: threading.Event

    def start_up(self) -> None:
        """Fill an empty pool once, without waiting for the pace unless the pool has had a run before.

        After `_FIRST_ATTEMPTS` runs that abort, the managers start all the same.
        """
        if self.plan.event_rate and self.pool.totals().runs_begun:
            return
        for _ in range(_FIRST_ATTEMPTS):
            if not self.pool.totals().stock_bytes and not self.stop.is_set():
                self._deliver(*self._run())

    def keep_up(self) -> None:
        """Refill the pool until told to stop. A run's key arrives when its last round would have been measured."""
        seconds, due = self.plan.duration_seconds or 0, time.monotonic()
        while not self.stop.is_set():
            if self.pool.totals().stock_bytes >= self.enough_bytes:
                self.stop.wait(_POLL_SECONDS)
                due = time.monotonic()
                continue
            number, outcome = self._run()
            due = max(due + seconds, time.monotonic())
            if not self.stop.wait(min(due - time.monotonic(), threading.TIMEOUT_MAX)):
                self._deliver(number, outcome)
            if not outcome.accepted:
                self.stop.wait(_PAUSE_AFTER_ABORT - seconds)

    def _run(self) -> tuple[int, Outcome]:
        """Simulate the next run on one thread, so that the managers keep a core."""
        number, hasher = self.pool.begin_run(), Hasher.of("fast", self.plan)
        return number, simulate(self.plan, self.device, run_seed(self.seed, number), Workers(), hasher)

    def _deliver(self, number: int, outcome: Outcome) -> None:
        """Add only the net key to the pool, as the rest would replace the pre-shared bits that the run consumed."""
        if not outcome.accepted:
            _log.info(f"Run {number} aborted: {outcome.abort_reason}.")
            return
        alice, bob = (outcome.keys[party].data[: outcome.net_key_length // 8].tobytes() for party in (ALICE, BOB))
        self.pool.add(fingerprint(outcome.keys[ALICE]), alice, bob, outcome.provenance)
