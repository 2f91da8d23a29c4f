from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sim
from sim.devices.local_part import _most_local, split
from sim.devices.models import from_figures, werner
from sim.devices.quantum import IDEAL
from sim.devices.sampling import rounds_ahead, sample_table
from sim.devices.sources.qubits import lossy_table
from tests.security import qubits

PHI = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
ANGLES = {"alice": [0, np.pi / 2], "bob": [0, np.pi / 2, np.pi / 4, -np.pi / 4]}
Q2 = (2 - 2**0.5) / 4


def write_table(table, digits=12):
    rows = [f"{x},{y},{a},{b},{table[x, y, a, b]:.{digits}f}\n" for x, y, a, b in product(*map(range, (2, 4, 2, 2)))]
    Path("table.csv").write_text("x,y,a,b,probability\n" + "".join(rows))


def test_werner_table_is_that_of_the_state():
    device = sim.TableDevice.from_state(0.9 * PHI + 0.1 * np.eye(4) / 4, **ANGLES)
    assert np.allclose(device.table, werner(0.05).table)
    assert (device.win, device.qber()) == pytest.approx((0.9 * (2 + 2**0.5) / 4 + 0.05, 0.05))


def test_complex_states_and_directions():
    state, alice, bob = qubits.random_attack(np.random.default_rng(3))
    vectors = [
        [np.trace(o @ pauli).real / 2 for pauli in (qubits.X, qubits.Y, qubits.Z)] for o in (*alice, *alice, *bob)
    ]
    device = sim.TableDevice.from_state(state, alice=vectors[:2], bob=vectors[2:])
    assert device.chsh == pytest.approx(qubits.bell_value(state, alice, bob))
    assert device.qubits.entropy(0.1) == pytest.approx(
        [qubits.conditional_entropy(qubits.eves_states(state, a, 0.1)) for a in alice]
    )


def test_losses():
    device = sim.TableDevice(lossy_table(IDEAL, 0.9))
    assert device.chsh == pytest.approx(0.81 * 8**0.5 + 2 * 0.01)
    assert device.table[0, 0].sum(axis=0) == pytest.approx([0.45, 0.45, 0.1])
    assert device.table[0, 2].sum(axis=0) == pytest.approx([0.55, 0.45, 0])


@pytest.mark.slow
def test_lossy_devices_are_tuned_for_their_protocol():
    """With one key basis and flips the threshold is near 83%; Φ⁺ with the usual angles needs over 90%."""
    tuned = sim.plan(efficiency=0.85, protocol="single-basis", rounds=1e13, ec="ideal")
    plain = sim.plan(device=sim.TableDevice(lossy_table(IDEAL, 0.85)), protocol="single-basis", rounds=1e13, ec="ideal")
    assert tuned.key_length > plain.key_length == 0


def test_sampler_equals_a_search_of_the_cumulative_table():
    table, rng = lossy_table(IDEAL, 0.8), np.random.default_rng(0)
    x, y = rng.integers(2, size=3000, dtype=np.uint8), rng.integers(4, size=3000, dtype=np.uint8)
    uniform = np.random.default_rng(1).random(3000)
    plain = [
        divmod(int(np.searchsorted(table[i, j].cumsum(), u, "right")), 3) for i, j, u in zip(x, y, uniform, strict=True)
    ]
    assert np.array_equal(np.transpose(sample_table(table, x, y, np.random.default_rng(1))), plain)


def test_memory_is_local_exactly_when_ahead():
    rng = np.random.default_rng(0)
    x, y = rng.integers(2, size=2000, dtype=np.uint8), rng.integers(4, size=2000, dtype=np.uint8)
    plays, scores = rng.integers(2, size=(2, 2, 2000), dtype=np.uint8), rng.integers(-3, 4, (2, 2, 4, 2, 3)) + 0.0
    paces = scores[..., :2].mean(axis=(1, 2, 3, 4)) - 0.05
    local = rounds_ahead(scores, x, y, plays, np.zeros(2), paces, 0)
    earned = scores[:, x, y, *np.where(local, plays[1], plays[0])]
    totals = earned.cumsum(axis=1) - earned
    assert 0 < local.sum() < 2000 and np.array_equal(local, (totals > np.outer(paces, np.arange(2000))).all(axis=0))


def test_table_files(diqkd, refusal):
    write_table(werner(0.03).table, digits=4)
    assert diqkd("plan --device table.csv --json").json["key_length"] == pytest.approx(
        sim.plan(noise=0.03).key_length, rel=0.01
    )
    unnormalised, signalling = werner(0.03).table.copy(), werner(0.03).table.copy()
    unnormalised[1, 2, 0, 0] += 0.02
    signalling[0, 3, :, 0] += [0.02, -0.02]
    box = np.array(
        [
            [[[(a ^ b == x * (y - 2)) / 2 if y > 1 else 0.25 for b in (0, 1)] for a in (0, 1)] for y in range(4)]
            for x in (0, 1)
        ]
    )
    for table, message in ((unnormalised, "1.02 at x=1, y=2"), (signalling, "0.52 with y=3"), (box, "quantum limit")):
        write_table(table)
        assert message in refusal("plan --device table.csv")


def test_the_werner_split_is_the_papers_and_the_program_finds_it_too():
    assert split(werner(0.05)).fraction == pytest.approx(0.05 / Q2) == _most_local(werner(0.05).table, IDEAL).fraction


@pytest.mark.parametrize(
    ("device", "least"),
    [
        (werner(0.03), 0.2),
        (from_figures(2.376, 0.06), (8**0.5 - 2.376) / (8**0.5 - 2) - 1e-6),
        (sim.TableDevice(lossy_table(IDEAL, 0.95)), 1 - 0.95**2),
        (werner(0.3), 1 - 1e-6),
    ],
)
def test_a_split_reproduces_the_device(device, least):
    found = split(device)
    assert found.fraction >= least and np.allclose(found.table(), device.table, atol=1e-7)


def test_a_table_that_is_not_quantum_has_no_split():
    table = from_figures(2.8, 0).table.copy()
    table[:, :2, :, :2] = np.eye(2) / 2  # Bob would know both of Alice's outputs at once
    with pytest.raises(sim.InputError, match="no split"):
        split(sim.TableDevice(table))


def test_eve_cannot_be_seen_and_her_entropy_is_counted(small_plans):
    plan = small_plans["sifted"]
    rounds, counts = sim.sample(plan, 1, adversary="lhv"), np.zeros((2, 4, 2, 2))
    np.add.at(counts, tuple(rounds[name] for name in "xyab"), 1)
    expected = counts.sum(axis=(2, 3), keepdims=True) * plan.device.table[..., :2]
    assert stats.chisquare(counts.ravel(), expected.ravel(), ddof=7).pvalue > 1e-3
    assert rounds["known"].mean() == pytest.approx(0.01 / Q2, rel=0.03)
    hashed = (rounds["x"] == rounds["y"]) | (rounds["y"] >= 2)
    assert sim.run(plan, 1, adversary="lhv").eve_entropy == pytest.approx((hashed & (rounds["known"] == 0)).sum())


def test_a_burst_is_one_stretch_across_chunks():
    local = np.flatnonzero(sim.sample(sim.plan(rounds=1e6), 1, adversary="burst", lhv_fraction=0.4)["known"])
    assert len(local) == 400_000 == local[-1] - local[0] + 1


class Tired(sim.Device):
    """Ideal for `lasts` rounds, and then silent."""

    def __init__(self, lasts):
        self.lasts = lasts

    def round(self, x, y, rng):
        self.lasts -= 1
        a = int(rng.random() < 0.5)
        agree = (x == y or rng.random() < 0.5) if y < 2 else (rng.random() < 0.8535) != (x == 1 and y == 3)
        return (a, a ^ (not agree)) if self.lasts >= 0 else (0, 0)


def test_a_users_device_runs_on_its_own_copy(small_plans):
    plan, device = small_plans["coordinated"], Tired(50_000)
    assert sim.run(plan, 1, device=device).keys_equal and device.lasts == 50_000
    assert sim.run(plan, 1, device=Tired(25_000)).abort_reason == "bell-test"


def test_a_users_device_must_give_bits(small_plans):
    class Signs(sim.Device):
        def round(self, x, y, rng):
            return -1, 1

    with pytest.raises(sim.InputError, match="from 0 to 1"):
        sim.run(small_plans["coordinated"], 1, device=Signs())


ANGLES = {"alice": np.pi / 4 * np.array([0, 2]), "bob": np.pi / 4 * np.array([0, 2, 1, -1])}


@pytest.mark.parametrize("stored", [lambda rho: rho.round(2), lambda rho: rho.round(3), np.complex64])
def test_a_rounded_state_is_taken_as_the_nearest_one(stored, caplog):
    import cvxpy as cp

    vector = np.array([0.73, 0.03 + 0.01j, 0.02j, 0.66 + 0.13j])
    given = stored(np.outer(vector, vector.conj()) / np.vdot(vector, vector)).astype(complex)
    nearest = cp.Variable((4, 4), hermitian=True)
    cp.Problem(cp.Minimize(cp.norm(nearest - given, "fro")), [nearest >> 0, cp.trace(nearest) == 1]).solve(cp.CLARABEL)
    assert sim.TableDevice.from_state(given, **ANGLES).qubits.state == pytest.approx(nearest.value, abs=1e-5)
    assert "The nearest state is taken" in caplog.text


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (np.diag([0.55, 0.5, 0, -0.05]), "least eigenvalue -0.05"),
        (np.diag([0.5053, 0.5, 0, -0.0053]), "least eigenvalue -0.0053"),
        (np.eye(4) / 2, "trace is 2"),
        (np.eye(4) / 4 + np.eye(4, k=1) / 10, "not Hermitian"),
    ],
)
def test_an_unphysical_state_is_refused_with_the_cause(state, cause):
    with pytest.raises(sim.InputError, match=cause):
        sim.TableDevice.from_state(state, **ANGLES)
