"""Simulate one run."""

import secrets
from dataclasses import replace
from typing import Unpack

from sim.basics import values
from sim.basics.files import PathLike, one_command
from sim.basics.options import listing_options
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.devices.base import Device, Symbols
from sim.keys.preshared import PresharedKey, preshared_key_for
from sim.planning.deviation import Deviation
from sim.planning.footprint import RECONCILER_BYTES, check_fits
from sim.planning.options import DeviationOptions
from sim.planning.plan import Plan
from sim.protocol.hashing import Hasher
from sim.protocol.outcome import Outcome
from sim.protocol.recording import Recording
from sim.protocol.rehearsal import compile_kernels
from sim.protocol.rounds import draw_rounds, eve_entropy
from sim.protocol.schemes.choice import reconciler_for
from sim.protocol.schemes.own import Reconciler
from sim.protocol.together import run_together


@listing_options
@one_command()
def run(
    plan: Plan | PathLike,
    seed: int | str | None = None,
    *,
    device: Device | None = None,
    reconciler: Reconciler | str | None = None,
    preshared_key: PathLike | Outcome | None = None,
    record: PathLike | None = None,
    record_alice: PathLike | None = None,
    record_bob: PathLike | None = None,
    force: bool = False,
    hasher: str = "fast",
    threads: int | str | None = None,
    progress: bool = False,
    **deviation: Unpack[DeviationOptions],
) -> Outcome:
    """Simulate one run, from its Bell rounds to two keys. They are test keys: anyone with the seed can make them.

    Args:
        plan: from `sim.plan`, or its file.
        seed: the same one gives the same keys, whatever the number of threads. By default a fresh one is drawn.
        device: your own `sim.Device` or `sim.Adversary`, in place of the planned device.
        reconciler: your own `sim.Reconciler`, in place of our error correction. The plan's cap holds for it too.
        preshared_key: for `preshared` and `randomness`, a key file or earlier outcome. By default the seed gives it.
        record: a .csv, .csv.gz or .npz file for the rounds. They are recorded even if they are too few for a key.
        record_alice, record_bob: such a file for one party's own columns.
        force: let those replace a file that no run has recorded.
        hasher: "fast", with some rows of the key checked in galois; or "galois", for the whole verification
            hash and key.
        threads: by default, one for each core.
        progress: show progress bars on stderr.

    >>> import sim
    >>> outcome = sim.run(sim.plan(rounds=1e6, noise=0.01), seed=1)
    >>> outcome.accepted, outcome.keys_equal, len(outcome.alice_key) == outcome.plan.key_length
    (True, True, True)
    """
    plan, seed, differs = Plan.of(plan), _seed(seed), Deviation.of(**deviation)
    real, own = differs.apply(plan, device), reconciler_for(plan, reconciler)
    preshared, hashing = preshared_key_for(plan, preshared_key), Hasher.of(hasher, plan)
    recording = Recording.of(plan, record, record_alice, record_bob, force=force)
    with Workers(threads, progress=progress) as workers:
        if not plan.net_key_length and not recording.files:
            return Outcome(plan=plan, seed=seed, abort_reason="no-key")
        check_fits(plan, more_per_round=0 if own is None else RECONCILER_BYTES)
        compile_kernels()
        outcome = simulate(plan, real, seed, workers, hashing, preshared, recording, own)
    return replace(outcome, real_device=differs.describe(real, own=device is not None))


def simulate(
    plan: Plan,
    device: Device,
    seed: int,
    workers: Workers,
    hasher: Hasher,
    preshared: PresharedKey | None = None,
    recording: Recording | None = None,
    reconciler: Reconciler | None = None,
) -> Outcome:
    """`run`, for arguments that are already checked."""
    secret = preshared.bits if preshared else None
    with workers.stage("sample", plan.rounds, "rounds") as advance:
        rounds = draw_rounds(plan, device, Randomness(seed, workers), workers, advance, secret)
    entropy = eve_entropy(plan, device, rounds)
    if recording and recording.files:
        with workers.stage("record"):
            recording.write(rounds)
    if not plan.net_key_length:
        return Outcome(plan=plan, seed=seed, abort_reason="no-key")
    hers, his = rounds.of_alice(), rounds.of_bob(plan.definition)
    outcome = run_together(plan, hers, his, seed=seed, hasher=hasher, workers=workers, reconciler=reconciler)
    return replace(outcome.after(preshared.provenance if preshared else None), eve_entropy=entropy)


@listing_options
def sample(
    plan: Plan | PathLike,
    seed: int | None = None,
    *,
    device: Device | None = None,
    **deviation: Unpack[DeviationOptions],
) -> dict[str, Symbols]:
    """The rounds that `run` would play with the same arguments, as uint8 arrays: x, y, a and b.

    `known` is 1 in the rounds that Eve knows. `simulated` is 1 in all, so that `distill` makes only test keys of them.

    Args:
        plan: from `sim.plan`, or its file.
        seed: the same one gives the same rounds. By default a fresh one is drawn.
        device: your own `sim.Device` or `sim.Adversary`, in place of the planned device.
    """
    plan = Plan.of(plan)
    real, workers = Deviation.of(**deviation).apply(plan, device), Workers()
    check_fits(plan, more_per_round=8)
    rounds = draw_rounds(plan, real, Randomness(_seed(seed), workers), workers)
    return rounds.columns(plan) | {"known": rounds.known.unpack()}


def _seed(seed: object) -> int:
    return secrets.randbits(53) if seed is None else values.whole("seed", seed, 0, values.MAX_SEED)
