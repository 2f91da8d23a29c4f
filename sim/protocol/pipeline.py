"""From rounds to keys: the one pipeline for every protocol, and for simulated and recorded rounds alike."""

from collections.abc import Callable
from dataclasses import replace

from ec.reconciliation import Block, reconcile
from sim.basics.bits import BitString
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.planning.plan import Plan
from sim.protocol.hashing import Hasher
from sim.protocol.outcome import Outcome
from sim.protocol.parties import Bob, Party, announce_and_sift
from sim.protocol.rounds import Rounds
from sim.protocol.transcript import ERROR_CORRECTION, TAG, Channel


def make_keys(
    plan: Plan, measure: Callable[[], Rounds], randomness: Randomness, workers: Workers, hasher: Hasher
) -> Outcome:
    """`measure` yields the rounds. They come from a function so that their memory is free again after sifting."""
    channel, rounds = Channel(plan.ec_max), measure()
    with workers.stage("sift"):
        alice, bob = announce_and_sift(plan.definition, rounds, channel, hasher)
        del rounds
        alice.strings[0] ^= randomness.biased_bits("flip", alice.strings[0].length, plan.flip)
    _correct(plan, alice, bob, channel, workers)
    with workers.stage("check"):
        seed = channel.send(
            "alice", "tag-seed", randomness.bits("tag-seed", alice.seed_length(plan.tag_bits, with_preshared=False))
        )
        hers, his = workers.map(lambda party: party.tag(seed, plan.tag_bits), (alice, bob))
        tags_match = channel.send("alice", TAG, hers).same_as(his)
        tests, wins = bob.winning.length, bob.wins()
        bell_passed = bool(plan.design.accept.accepts(tests - wins, wins, plan.rounds))
        channel.send("bob", "accept", BitString.of([tags_match and bell_passed]))
    outcome = Outcome(
        plan=plan,
        seed=randomness.seed,
        abort_reason="hash" if not tags_match else None if bell_passed else "bell-test",
        ec_leak=channel.ec_leak,
        tests=tests,
        wins=wins,
        bell_passed=bell_passed,
        guess_correct=all(map(BitString.same_as, alice.strings, bob.strings)),
        seconds=workers.seconds,
        transcript=channel.transcript,
    )
    if not outcome.accepted:
        return outcome
    with workers.stage("amplify"):
        length = alice.seed_length(plan.key_length, with_preshared=True)
        seed = channel.send("alice", "key-seed", randomness.bits("key-seed", length))
        hers, his = workers.map(lambda party: party.amplify(seed, plan.key_length), (alice, bob))
    return replace(outcome, keys=(hers, his))


def _correct(plan: Plan, alice: Party, bob: Bob, channel: Channel, workers: Workers) -> None:
    blocks = [
        Block(source=source, length=string.length, alice=string.data, bob=[plane.data for plane in planes])
        for source, string, planes in zip(plan.correction.sources(plan.flip), alice.strings, bob.symbols, strict=True)
    ]
    with workers.stage("reconcile", sum(block.length for block in blocks)) as advance:
        guesses = reconcile(
            blocks,
            plan.ec_max,
            lambda sender, bits: channel.send(sender, ERROR_CORRECTION, BitString.of(bits)),
            workers.map,
            advance,
        )
    bob.strings = [BitString(guess, block.length) for guess, block in zip(guesses, blocks, strict=True)]
    bob.symbols = []
