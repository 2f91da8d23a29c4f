"""Randomness expansion. One laboratory holds both devices, so nothing is announced or corrected."""

import numpy as np

from sim.basics.bits import BitString
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.planning.plan import Plan
from sim.protocol import gate
from sim.protocol.hashing import Hasher
from sim.protocol.outcome import Outcome
from sim.protocol.party import seed_length
from sim.protocol.scoring import count_patterns, run_counts
from sim.protocol.sifting import AliceRounds, BobRounds
from sim.protocol.transcript import ALICE, Kind, Message


def expand(
    plan: Plan,
    hers: AliceRounds,
    his: BobRounds,
    *,
    seed: int | None,
    hasher: Hasher,
    workers: Workers,
    withheld_bits: int,
) -> Outcome:
    """Score the rounds, and hash both outputs and any secret inputs. The laboratory goes by Alice's name.

    The hash seed is public, and is the whole transcript. Without a `seed` it comes from the operating system.
    """
    planes = hers.x, his.basis, hers.a, his.b
    with workers.stage("check"):
        tests = count_patterns(*planes)
        counts = run_counts(plan.rounds, key=np.zeros((2, 2), np.int64), tests=tests)
        verdicts = gate.check_outputs(plan, counts)
        earned = 0 if any(verdicts.values()) else plan.length_earned(counts, leak=0)
    length = earned - withheld_bits if earned else 0
    keys, transcript = {}, []
    if length:
        with workers.stage("amplify"):
            hashed = BitString.join(planes if plan.preshared_bits else planes[2:])
            hash_seed = Randomness(seed, workers).bits("key-seed", seed_length(hashed, length))
            keys[ALICE] = hasher.key(hashed, hash_seed, length)
            transcript.append(Message(ALICE, Kind.KEY_SEED.value, hash_seed))
    return Outcome(
        plan=plan,
        seed=seed,
        abort_reason=None if length else "bell-test",
        tests=plan.rounds,
        counts=counts,
        bell_passed=bool(length),
        verdicts=verdicts,
        withheld_bits=withheld_bits,
        guess_correct=True,
        seconds=workers.seconds,
        transcript=transcript,
        keys=keys,
    )
