"""The inputs and outputs of a run, and their sampling."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from security.proofs.entropy import binary_entropy
from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import SIMULATED
from sim.basics.randomness import Randomness, chunks
from sim.basics.workers import Workers
from sim.devices.adversaries import LocalMixture
from sim.devices.base import MISSED, Adversary, Device, Symbols, checked_outputs
from sim.devices.optimal import OptimalAttack
from sim.devices.table import TableDevice
from sim.planning.plan import Plan
from sim.planning.protocols import Protocol
from sim.protocol.scoring import count_patterns
from sim.protocol.sifting import AliceRounds, BobRounds, Inputs


@dataclass(frozen=True, kw_only=True)
class Rounds:
    """Both parties' rounds, as the devices or a joint log give them: bit planes, in time order.

    Bob's input is 2·test + basis, and his output is b + 2·unclear, where `unclear` marks no click or a double one.
    """

    x: BitString
    test: BitString
    basis: BitString
    a: BitString
    b: BitString
    unclear: BitString
    known: BitString
    """The rounds whose outputs Eve knows. Only the simulator reads this."""

    @classmethod
    def blank(cls, count: int, **planes: BitString) -> "Rounds":
        return cls(**{name: planes.get(name) or BitString.zeros(count) for name in cls.__dataclass_fields__})

    def __len__(self) -> int:
        return self.x.length

    def of_alice(self) -> AliceRounds:
        return AliceRounds(x=self.x, a=self.a)

    def of_bob(self, protocol: Protocol) -> BobRounds:
        x = self.x if protocol.bob_holds_x else None
        return BobRounds(test=self.test, basis=self.basis, b=self.b, unclear=self.unclear, preshared_x=x)

    def inputs(self, start: int, stop: int) -> tuple[Symbols, Symbols]:
        test = self.test.unpack(start, stop)
        return self.x.unpack(start, stop), test + test + self.basis.unpack(start, stop)

    def fill_inputs(self, start: int, x: Symbols, y: Symbols) -> None:
        self.x.fill(start, x)
        self.test.fill(start, y >= 2)
        self.basis.fill(start, y % 2 == 1)

    def fill_outputs(self, start: int, a: Symbols, b: Symbols) -> None:
        self.a.fill(start, a)
        self.b.fill(start, b & 1 == 1)
        self.unclear.fill(start, b >= MISSED)

    def columns(self, plan: Plan, start: int = 0, stop: int | None = None) -> dict[str, Symbols]:
        """The uint8 arrays x, y, a, b and `simulated` of a round log that reads rightly under this plan.

        `start` is a multiple of 8. An inversion that needs a further column is left out, as simulated rounds have none.
        """
        stop = len(self) if stop is None else stop
        (x, y), unclear = self.inputs(start, stop), self.unclear.unpack(start, stop)
        a, b = self.a.unpack(start, stop), self.b.unpack(start, stop) + unclear + unclear
        columns = {"x": x, "y": y, "a": plan.labelling.alice_outputs(x, a), "b": plan.labelling.bob_outputs(y, b)}
        for inversion in plan.inversions:
            if inversion.columns:
                continue
            turned = columns[inversion.output] < MISSED
            for role, value in inversion.conditions:
                turned &= np.array([str(symbol) == value for symbol in range(4)]).take(columns[role])
            columns[inversion.output] = columns[inversion.output] ^ turned
        return columns | {SIMULATED: np.ones_like(x)}

    def chunks(self, plan: Plan) -> Iterator[dict[str, Symbols]]:
        return (self.columns(plan, *chunk) for chunk in chunks(len(self)))


def _biased_inputs(plan: Plan, chances: NDArray[np.float64], randomness: Randomness, x: BitString | None) -> Inputs:
    """Inputs with these chances by [x, y]. A pre-shared x is uniform all the same."""
    if plan.preshared_bits:
        x = x or randomness.bits("x", plan.rounds)
    x = x or randomness.biased_bits("x", plan.rounds, chances[1].sum())
    test, basis = BitString.zeros(plan.rounds), BitString.zeros(plan.rounds)
    steps = np.cumsum(chances, axis=1)[:, :3] / chances.sum(axis=1, keepdims=True)
    for start, stop in chunks(plan.rounds):
        y = (randomness.generator("y", start).random((stop - start, 1)) >= steps[x.unpack(start, stop)]).sum(axis=1)
        test.fill(start, y >= 2)
        basis.fill(start, y % 2 == 1)
    return Inputs(x=x, test=test, basis=basis)


def draw_inputs(
    plan: Plan, randomness: Randomness, preshared: BitString | None, biased: NDArray[np.float64] | None = None
) -> Inputs:
    """`biased` has P(x, y), where the laboratory's coins are not as planned."""
    if biased is not None:
        return _biased_inputs(plan, biased, randomness, preshared)
    test = plan.definition.draw_tests(plan.rounds, plan.gamma, randomness)
    uniform = preshared or randomness.bits("x", plan.preshared_bits or plan.rounds)
    x, basis = plan.definition.draw_bases(uniform, test, randomness)
    return Inputs(x=x, test=test, basis=basis)


def draw_rounds(
    plan: Plan,
    device: Device,
    randomness: Randomness,
    workers: Workers,
    advance: Callable[[int], object] = lambda rounds: None,
    preshared: BitString | None = None,
) -> Rounds:
    count = plan.rounds
    rounds = Rounds.blank(count, **vars(draw_inputs(plan, randomness, preshared, device.biased_inputs)))
    device = device if type(device) is TableDevice else copy.deepcopy(device)  # any other may change as it plays
    device.start(plan, randomness.generator("strategy"))

    def play(chunk: tuple[int, int]) -> int:
        x, y = rounds.inputs(*chunk)
        a, b, *known = checked_outputs(device, x, y, randomness.generator("device", chunk[0]))
        rounds.fill_outputs(chunk[0], a, b)
        if known:
            rounds.known.fill(chunk[0], known[0])
        return len(x)

    has_memory = device.table is None
    for done in map(play, chunks(count)) if has_memory else workers.map(play, chunks(count)):
        advance(done)
    return rounds


def eve_entropy(plan: Plan, device: Device, rounds: Rounds) -> float | None:
    """What an adversary's Eve lacks of the hashed string before error correction, in bits. None for other devices."""
    if isinstance(device, OptimalAttack):  # whose rounds are all alike to her
        return mean_eve_entropy(plan, device)
    if not isinstance(device, Adversary):
        return None
    if plan.definition.hashes_bobs_bit:
        quantum_rounds = count_patterns(rounds.known, rounds.x, rounds.basis)[0]
        return plan.preshared_bits + float(np.sum(quantum_rounds * _entropies(device.entropy_of_both(), (2, 2))))
    hashed = [(Inputs(x=rounds.x, test=rounds.test, basis=rounds.basis).key_rounds(0, len(rounds)), plan.flip)]
    if not plan.definition.public_tests:
        hashed.append((rounds.test, 0.0))
    total = float(plan.preshared_bits)
    for mask, flip in hashed:
        local, quantum = (mask & rounds.known).ones(), mask & ~rounds.known
        by_basis = [(quantum & ~rounds.x).ones(), (quantum & rounds.x).ones()]
        total += local * binary_entropy(flip) + float(_entropies(device.entropy(flip), (2,)) @ by_basis)
    return total


def mean_eve_entropy(plan: Plan, device: Device) -> float | None:
    """The mean of `eve_entropy` over all runs, for the built-in attacks that have no memory. None for other devices."""
    if isinstance(device, OptimalAttack):
        return plan.preshared_bits + plan.rounds * device.ignorance
    if not isinstance(device, LocalMixture):
        return None
    local, tests, keys = device.split.fraction, plan.inputs[:, 2:], np.diag(plan.inputs)
    if plan.definition.hashes_bobs_bit:
        quantum = float(np.sum(tests * device.entropy_of_both()))
    else:
        in_tests = 0 if plan.definition.public_tests else tests.sum(axis=1) @ device.entropy(0.0)
        quantum = float(keys @ device.entropy(plan.flip) + in_tests)
    return plan.preshared_bits + plan.rounds * float(
        (1 - local) * quantum + local * keys.sum() * binary_entropy(plan.flip)
    )


def _entropies(given: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """An adversary's entropies, checked and broadcast to `shape`, which has one axis for each output bit."""
    array, half_range = np.asarray(given), len(shape) / 2
    well_formed = array.shape in ((), shape) and array.dtype.kind in "fiu"
    if not well_formed or not (abs(array - half_range) <= half_range + 1e-9).all():
        raise InputError(
            f"an adversary's entropy must be from 0 to {len(shape)}, as one number or in the shape {shape}."
        )
    return np.broadcast_to(array.astype(float), shape)
