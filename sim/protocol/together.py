"""Run Alice and Bob in one process, joined by a pair of queues, and look at both from outside."""

from dataclasses import replace

from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.planning.plan import Plan
from sim.protocol.alice import Alice
from sim.protocol.bob import Bob
from sim.protocol.expansion import expand
from sim.protocol.hashing import Hasher
from sim.protocol.link import Link
from sim.protocol.mailbox import LinkError, Mailbox
from sim.protocol.outcome import Outcome
from sim.protocol.party import Result
from sim.protocol.schemes.choice import scheme_of
from sim.protocol.schemes.own import Reconciler
from sim.protocol.sifting import AliceRounds, BobRounds
from sim.protocol.transcript import ALICE, BOB
from sim.protocol.turns import Turns, side_by_side


def run_together(
    plan: Plan,
    hers: AliceRounds,
    his: BobRounds,
    *,
    seed: int | None,
    hasher: Hasher,
    workers: Workers,
    withheld_bits: int = 0,
    reconciler: Reconciler | None = None,
) -> Outcome:
    """Without a `seed`, Alice's flips and hash seeds come from the operating system. The `workers` are Bob's."""
    if plan.definition.laboratories == 1:
        return expand(plan, hers, his, seed=seed, hasher=hasher, workers=workers, withheld_bits=withheld_bits)
    scheme = scheme_of(plan, reconciler, seed or 0)
    turn = Turns() if workers.threads == 1 or reconciler is not None else None
    to_alice, to_bob = Mailbox(turn=turn), Mailbox(turn=turn)
    her_link, his_link = Link(ALICE, plan.ec_max, to_alice, to_bob.put), Link(BOB, plan.ec_max, to_bob, to_alice.put)
    his_hasher = replace(hasher, checks_rows=False)  # he runs the very kernel that she checks
    bob = Bob(
        plan=plan,
        link=his_link,
        scheme=scheme,
        hasher=his_hasher,
        workers=workers,
        rounds=his,
        withheld_bits=withheld_bits,
        tries_signs=seed is None,
    )

    def play_alice() -> Result:
        try:
            with Workers(workers.threads) as her_workers:  # Bob's threads may all be waiting for her
                return Alice(
                    plan=plan,
                    link=her_link,
                    scheme=scheme,
                    hasher=hasher,
                    workers=her_workers,
                    rounds=hers,
                    withheld_bits=withheld_bits,
                    randomness=Randomness(seed, her_workers),
                ).run()
        except Exception as failure:
            to_bob.close(failure)
            raise

    try:
        her_result, his_result = (turn.play if turn else side_by_side)(play_alice, bob.run)
    finally:
        for mailbox in (to_alice, to_bob):
            mailbox.close(LinkError("the run has ended"))
    guesses = zip(her_result.raw_key.corrected(), his_result.raw_key.corrected(), strict=True)
    return Outcome(
        plan=plan,
        seed=seed,
        reconciler=None if reconciler is None else type(reconciler).__name__,
        abort_reason=his_result.abort_reason,
        ec_leak=bob.link.ec_leak,
        tests=his_result.tests,
        counts=his_result.counts,
        qber=his_result.qber,
        bell_passed=his_result.bell_passed,
        verdicts=his_result.verdicts,
        withheld_bits=withheld_bits,
        guess_correct=all(bits.same_as(guess) for bits, guess in guesses),
        seconds=workers.seconds,
        transcript=bob.link.transcript,
        keys={ALICE: her_result.key, BOB: his_result.key} if her_result.key and his_result.key else {},
    )
