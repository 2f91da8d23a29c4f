"""Which scheme a run uses; and error correction on its own, without the rest of the protocol."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ec.codes.channel import Channel
from sim.basics.bits import BitString, Bytes
from sim.basics.errors import InputError
from sim.basics.user_code import named_object
from sim.basics.values import quoted
from sim.planning.plan import Plan
from sim.protocol.link import Link
from sim.protocol.mailbox import Mailbox
from sim.protocol.schemes.one_way import OneWayScheme
from sim.protocol.schemes.ours import OurScheme
from sim.protocol.schemes.own import OwnScheme, Reconciler
from sim.protocol.schemes.scheme import Scheme, Setting
from sim.protocol.transcript import ALICE, BOB, Message
from sim.protocol.turns import Turns

_TRIED_FRAMES = 256


def scheme_of(plan: Plan, reconciler: Reconciler | None = None, seed: int = 0) -> Scheme:
    """`seed` is for a reconciler's public draws."""
    if reconciler is not None:
        return OwnScheme(reconciler, seed)
    if plan.code:
        return OneWayScheme(plan.code, plan.correction.frames(plan.code, plan.rounds, plan.gamma))
    return OurScheme(plan.parameters["eps_ec"])


def reconciler_for(plan: Plan, given: object) -> Reconciler | None:
    """From a user's object, its class, or the name of either as MODULE:NAME."""
    if given is None:
        return None
    if not plan.definition.corrected:
        raise InputError(f"--protocol {plan.protocol} corrects no errors; leave out --reconciler.")
    if plan.code:
        raise InputError("--code and --reconciler each say how errors are corrected; give only one of them.")
    found = named_object("reconciler", given) if isinstance(given, str) else given
    if isinstance(found, type) and issubclass(found, Reconciler):
        found = found()
    if not isinstance(found, Reconciler):
        raise InputError(f"--reconciler must be a sim.Reconciler, with the methods alice and bob; got {quoted(found)}.")
    return found


@dataclass(frozen=True)
class Reconciled:
    leak: int
    guess_correct: bool
    checksum_risk: float
    transcript: list[Message]


def planes_of(pairs: Bytes) -> list[BitString]:
    """From 2·(Bob's symbol) + Alice's bit: her bits, and then the planes of his symbols."""
    return [BitString.of(pairs & (1 << bit) > 0) for bit in range(4)]


def reconcile_alone(scheme: Scheme, pairs: Sequence[Bytes], channels: Sequence[Channel], cap: int) -> Reconciled:
    """Correct strings as a full trial does. Each is given as 2·(Bob's symbol) + Alice's bit."""
    planes, turn = [planes_of(string) for string in pairs], Turns()
    strings, known = [each[0] for each in planes], [each[1:] for each in planes]
    to_alice, to_bob = Mailbox(turn=turn), Mailbox(turn=turn)
    hers, his = Link(ALICE, cap, to_alice, to_bob.put), Link(BOB, cap, to_bob, to_alice.put)
    _, guesses = turn.play(
        lambda: scheme.speak(strings, Setting(link=hers, channels=channels)),
        lambda: scheme.listen(known, Setting(link=his, channels=channels)),
    )
    correct = all(string.same_as(guess) for string, guess in zip(strings, guesses.strings, strict=True))
    return Reconciled(his.ec_leak, correct, guesses.checksum_risk, his.transcript)


def try_as_planned(scheme: Scheme, plan: Plan, rng: np.random.Generator, share: float = 1) -> Reconciled:
    """Correct strings from the planned device, of this share of their mean lengths."""
    parts = plan.correction.parts(plan.gamma, plan.flip)
    pairs = [
        rng.choice(16, round(share * part * plan.rounds), p=np.ravel(channel.joint)).astype(np.uint8)
        for channel, part in parts
    ]
    return reconcile_alone(scheme, pairs, [channel for channel, _ in parts], plan.ec_max)


def failure_with_matrix(plan: Plan) -> float:
    """A rough estimate of the chance that a plan's matrix fails in a run of the planned device, from eight tries."""
    assert plan.code
    frames = plan.correction.frames(plan.code, plan.rounds, plan.gamma)
    scheme, rng = OneWayScheme(plan.code, min(frames, _TRIED_FRAMES // 8)), np.random.default_rng(0)
    passed = np.mean([try_as_planned(scheme, plan, rng, scheme.frames / frames).guess_correct for _ in range(8)])
    return float(1 - passed ** (frames / scheme.frames))
