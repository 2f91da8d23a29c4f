"""Photonic sources against published values and a calculation in Fock space, and the plans that are tuned for them."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import sim
from security.forecast.closed_forms import chsh_of, one_basis_entropy
from security.proofs.entropy import binary_entropy
from security.search.designer.weakest import weakest_mixture
from sim.devices.local_part import split
from sim.devices.sampling import sample_table
from sim.devices.sources.qubits import LossyQubits
from sim.devices.sources.spdc import Spdc
from sim.planning.planner import planner_for
from sim.planning.scenario import Scenario

SCORE = {"protocol": "single-basis", "proof": "score"}
SPDC = {"source": "spdc", "dark_counts": 1e-6}
SETTINGS = np.array([0.3, 0.45, -0.02, 0.71, 0.1, 2.2, 1.9, 1.2])


@pytest.fixture(scope="module")
def spdc_plan():
    return sim.plan(**SCORE, source="spdc", efficiency="0.97,0.95", dark_counts=1e-5, visibility=0.999, rounds=1e6)


def bobs_lack(table, flip):
    """H(Â|B) in the first key basis."""
    joint = (1 - flip) * table[0, 0] + flip * table[0, 0, ::-1]
    return stats.entropy(joint.ravel(), base=2) - stats.entropy(joint.sum(axis=0), base=2)


@pytest.mark.parametrize(
    ("efficiency", "dark", "flip", "chsh", "rate"),
    [
        (1, 0, 0, 2.305297977, 0.252101821),
        (0.95, 0, 0.013, 2.165366051, 0.050507780),
        (0.95, 1e-4, 0.013, None, 0.049558439),
    ],
)
def test_spdc_at_the_optima_of_valcarces_spdcstats(efficiency, dark, flip, chsh, rate):
    vector = {
        1: [0.8636, 0.7193, -0.0009, 0.5281, -0.0008, 0, 1.828, 1.3084],
        0.95: [0.4466, 0.7127, -0.0149, 0.7113, -0.0147, 0, 1.8999, 1.1958],
    }[efficiency]
    table = Spdc(efficiency=(efficiency, efficiency), dark_counts=dark).table_at(np.array(vector))
    assert chsh is None or chsh_of(table) == pytest.approx(chsh, abs=1e-9)
    assert one_basis_entropy(chsh_of(table), flip) - bobs_lack(table, flip) == pytest.approx(rate, abs=1e-9)


def click_chances(photons, efficiency, dark):
    """Of the four patterns, for these numbers of photons at the two detectors."""
    first, second = ((1 - dark) * (1 - efficiency) ** count for count in photons)
    return np.array([(1 - first) * second, first * (1 - second), first * second, (1 - first) * (1 - second)])


def polariser(photons, angle):
    """On the states |k, photons − k⟩ of two modes: the exponential of the beam splitter's generator."""
    raising = np.diag([np.sqrt((k + 1) * (photons - k)) for k in range(photons)], -1)
    return linalg.expm(angle * (raising.T - raising))


def fock_patterns(g, g_prime, a, b, efficiency, dark, most_pairs=24):
    """Two squeezed vacua, one on Alice's first mode with Bob's second and one the other way round."""
    t, t_prime, patterns = np.tanh(g), np.tanh(g_prime), np.zeros((4, 4))
    for pairs in range(most_pairs + 1):
        amplitudes = np.fliplr(np.diag([(-t) ** k * t_prime ** (pairs - k) for k in range(pairs + 1)]))
        chances = (polariser(pairs, a) @ amplitudes @ polariser(pairs, b).T) ** 2
        hers, his = ([click_chances((k, pairs - k), own, dark) for k in range(pairs + 1)] for own in efficiency)
        patterns += np.transpose(hers) @ chances @ his
    return patterns / (np.cosh(g) * np.cosh(g_prime)) ** 2


@pytest.mark.parametrize("visibility", [1, 0.9])
def test_spdc_agrees_with_a_truncated_fock_space(visibility):
    source = Spdc(efficiency=(0.9, 0.7), dark_counts=0.01, visibility=visibility)
    for x, y in product(range(2), range(4)):
        turned = [
            fock_patterns(*SETTINGS[:2], SETTINGS[2 + x] + hers, SETTINGS[4 + y] + his, source.efficiency, 0.01)
            for hers, his in product((0, np.pi / 2), repeat=2)
        ]
        expected = visibility * turned[0] + (1 - visibility) * np.mean(turned, axis=0)
        assert source.patterns(source.named(SETTINGS))[x, y] == pytest.approx(expected, abs=1e-12)
        assert source.table_at(SETTINGS)[x, y, 0, 0] == pytest.approx(expected[0, 0], abs=1e-12)


def test_a_weak_spdc_source_is_its_single_pair():
    source, vector = Spdc(efficiency=(1, 1), visibility=0.8), np.array([1e-3, 2e-3, *SETTINGS[2:]])
    singles = source.patterns(source.named(vector))[:, :, :2, :2]
    assert singles / singles.sum(axis=(2, 3), keepdims=True) == pytest.approx(
        source.qubits(source.named(vector)).table()[..., :2], abs=1e-4
    )


def test_qubits_with_dark_counts_visibility_and_unequal_losses():
    t, *angles = vector = np.array([0.4, -0.1, 1.4, -0.05, 1.3, 0.5, -0.8])
    table = LossyQubits(efficiency=(0.9, 0.7), dark_counts=0.01, visibility=0.95).table_at(vector)
    for x, y in product(range(2), range(4)):
        expected = np.zeros((4, 4))
        for i, j in product((0, 1), repeat=2):
            hers, his = angles[x] / 2 + i * np.pi / 2, angles[2 + y] / 2 + j * np.pi / 2
            pure = (np.cos(t) * np.cos(hers) * np.cos(his) + np.sin(t) * np.sin(hers) * np.sin(his)) ** 2
            clicks = np.outer(click_chances((1 - i, i), 0.9, 0.01), click_chances((1 - j, j), 0.7, 0.01))
            expected += (0.95 * pure + 0.05 / 4) * clicks
        her_ones = expected[1] if y < 2 else [expected[1].sum() - expected[1, 1], expected[1, 1], 0, 0]
        assert table[x, y, 1] == pytest.approx(her_ones) and table[x, y].sum() == pytest.approx(1)


def test_four_outcomes_are_sampled_as_by_a_search():
    table, rng = Spdc(efficiency=(0.9, 0.9)).table_at(2 * SETTINGS), np.random.default_rng(0)
    x, y = rng.integers(2, size=3000, dtype=np.uint8), rng.integers(4, size=3000, dtype=np.uint8)
    draws = zip(x, y, np.random.default_rng(1).random(3000), strict=True)
    plain = [divmod(int(np.searchsorted(table[i, j].cumsum(), u, "right")), 4) for i, j, u in draws]
    assert np.array_equal(np.transpose(sample_table(table, x, y, np.random.default_rng(1))), plain)
    assert {b for _, b in plain} == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--source spdc", "give its --efficiency"),
        ("--noise 0.01 --visibility 0.9", "give its --efficiency"),
        ("--efficiency 0,9", "decimal point"),
        ("--efficiency 0.9,0.9,0.9", "one value, or"),
        ("--efficiency 0.9,95", "95%"),
        ("--efficiency 0.9 --dark-counts 100", "in one round"),
        ("--efficiency 0.9 --source laser", "qubits, spdc"),
    ],
)
def test_bad_options(refusal, words, message):
    assert message in refusal(f"plan {words}")


def test_a_scenario_file_keeps_its_source_only_with_an_efficiency():
    Path("s.toml").write_text('source = "spdc"\nefficiency = [0.9, "95%"]\ndark-counts = 1e-6')
    for options, efficiency in (({}, (0.9, 0.95)), ({"efficiency": 1}, (1, 1)), ({"set": ["efficiency=1"]}, (1, 1))):
        source = Scenario.of(scenario="s.toml", **options).source
        assert isinstance(source, Spdc) and source.values == {
            "efficiency": efficiency,
            "dark_counts": 1e-6,
            "visibility": 1,
        }
    assert Scenario.of(scenario="s.toml", noise=0.01).source is None


@pytest.mark.slow
def test_the_printed_settings_are_the_device(spdc_plan, diqkd):
    spdc_plan.save("plan.json")
    settings, text = spdc_plan.to_dict()["device"]["settings"], diqkd("plan --plan plan.json").out
    for x, y in product(range(2), range(4)):
        patterns = fock_patterns(*settings["state"], settings["alice"][x], settings["bob"][y], (0.97, 0.95), 1e-5, 60)
        assert spdc_plan.device.table[x, y, 0, 0] == pytest.approx(patterns[0, 0], abs=1e-3)
    assert f"g = {settings['state'][0]:.4f}" in text and f"{settings['bob'][3]:.4f}" in text and "y = 1" not in text


@pytest.mark.slow
def test_double_clicks_reach_the_log_the_decoder_and_a_fitted_device(spdc_plan, diqkd):
    spdc_plan.save("plan.json")
    assert sim.run(spdc_plan, 1, record="log.npz").keys_equal
    log = np.load("log.npz")
    assert (log["b"][log["y"] == 0] == 3).mean() == pytest.approx(spdc_plan.device.table[0, 0, :, 3].sum(), rel=0.03)
    assert diqkd("distill log.npz --plan plan.json --out keys --json").json["keys_equal"]
    fitted = sim.plan(device="log.npz", protocol="single-basis", rounds=1e9).device
    assert fitted.table[0, 0] == pytest.approx(spdc_plan.device.table[0, 0], abs=0.005)


@pytest.mark.slow
def test_the_local_mixture_imitates_spdc_and_leaves_eve_ignorant_of_the_key(spdc_plan):
    found = split(spdc_plan.device)
    assert found.fraction > 0.3 and found.table() == pytest.approx(spdc_plan.device.table, abs=1e-7)
    outcome = sim.run(spdc_plan, 1, adversary="lhv")
    assert outcome.keys_equal and outcome.eve_entropy > outcome.key_length + outcome.ec_leak
    assert not sim.run(spdc_plan, 1, lhv_fraction=1).accepted
    with pytest.raises(sim.InputError, match="multi-pair terms"):
        split(Spdc(efficiency=(1, 1)).device(Spdc(efficiency=1).start))


@pytest.mark.slow
def test_a_published_plan_without_a_key_names_the_least_efficiency(diqkd):
    options = {"protocol": "coordinated", "rounds": 1e6, "flip": 0}
    least = sim.plan(**options, efficiency="0.75,0.99").min_efficiency
    keys = [planner_for(Scenario.of(**options, efficiency=(own, 0.99))).plan() for own in (least - 0.001, least)]
    assert [plan.key_length > 0 for plan in keys] == [False, True]
    text = diqkd("plan --efficiency 0.9 --visibility 0.7 --flip 0").out
    assert "even 100%" in text and "Werner" not in text


@pytest.mark.slow
def test_a_score_plan_without_a_key_names_an_efficiency_and_rounds_that_do():
    plan = sim.plan(**SCORE, efficiency=0.93, rounds=5e4)
    assert not plan.key_length and plan.min_efficiency < 0.96
    assert sim.plan(**SCORE, efficiency=plan.min_efficiency, rounds=5e4).key_length
    assert sim.plan(**SCORE, efficiency=0.93, rounds=plan.min_rounds).key_length


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"efficiency": 0.9}, 13_347_779),
        ({"efficiency": 0.88}, 5_888_935),
        ({"efficiency": 0.86}, 693_948),
        (SPDC | {"efficiency": 0.95}, 6_219_378),
        (SPDC | {"efficiency": 0.92}, 1_339_767),
    ],
)
def test_tuning_on_the_score_beats_settings_from_a_formula(options, least, monkeypatch):
    """The lengths are from a separate implementation, at the optima of the closed-form bounds."""
    from security.search.designer import certifying as planner

    price_score, margins = planner.price_score, []

    def watched(*arguments):
        margins.append((priced := price_score(*arguments)).margin)
        return priced

    monkeypatch.setattr(planner, "price_score", watched)
    assert sim.plan(**SCORE, **options, rounds=1e8, ec=1.08).key_length > least and max(margins) <= 2e-5


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"efficiency": 0.95, "rounds": 2e5}, SPDC | {"efficiency": 0.96, "rounds": 1e6}])
def test_campaigns_pass(options):
    plan = sim.plan(**SCORE, **options)
    sim.collect("store.db", 150, plan=plan, workers=1)
    sim.collect("store.db", 10, plan=plan, adversary="lhv", workers=1)
    report = sim.report("store.db")
    assert report.passed and all(task.tally.accepted > 0.8 * task.tally.trials for task in report.tasks)


@pytest.mark.slow
@pytest.mark.parametrize("proof", ["published", "score"])
@pytest.mark.parametrize(("efficiency", "visibility"), [(0.02, 1), (0.9, 0.7), (0.9, 0)])
def test_a_source_that_shows_nothing_gets_a_plan_without_a_key(proof, efficiency, visibility):
    scenario = Scenario.of(proof=proof, source="spdc", efficiency=efficiency, visibility=visibility, rounds=1e5)
    planner_for(scenario).plan().save("plan.json")
    assert sim.Plan.load("plan.json").key_length == 0


@pytest.mark.slow
def test_a_two_basis_score_with_sifted_rounds_at_nearly_pure_states():
    """The search must allow for the verifier's rounding in those rounds too, or the fresh certificate is refused."""
    scored, published = (sim.plan(efficiency=0.95, rounds=1e7, proof=proof) for proof in ("score", "published"))
    assert scored.key_length > published.key_length > 0


def attacked_rate(source, vector, flip):
    """Eve plays the lossless pair as seldom as S allows, and knows Alice's output in every other round."""
    table, pair = source.table_at(vector), source.qubits(source.named(vector)).table()
    quantum, ones = (chsh_of(table) - 2) / (chsh_of(pair) - 2), pair[0, 2, 1].sum()
    ignorance = (1 - quantum) * binary_entropy(flip) + quantum * binary_entropy(flip + (1 - 2 * flip) * ones)
    return ignorance - bobs_lack(table, flip)


def test_that_attack_leaves_no_key_at_79_percent_where_s_is_largest():
    def rate(efficiency, t=0.002):
        source = LossyQubits(efficiency=(efficiency, efficiency))

        def vector(angles):
            return np.array([t, angles[0], angles[1], 0, 0, angles[2], angles[3]])

        start = np.sqrt(t) * np.array([-0.3, 1, 0.3, -1])
        best = optimize.minimize(
            lambda angles: (2 - chsh_of(source.table_at(vector(angles)))) / t**2, start, tol=1e-9
        ).x
        return attacked_rate(source, vector(best), 0.49)

    assert rate(0.79) < 0 < rate(0.795)


@pytest.mark.slow
def test_an_ideal_code_gives_a_key_below_the_threshold_of_the_bias_bound_and_within_that_attack():
    plan = sim.plan(**SCORE, efficiency=0.8, rounds=1e15, ec="ideal")
    own = plan.device.settings
    most = attacked_rate(
        LossyQubits(efficiency=(0.8, 0.8)), np.array([*own["state"], *own["alice"], *own["bob"]]), plan.flip
    )
    assert 0 < plan.key_length / plan.rounds < most
    earned = plan.forecast.round_entropy()
    assert earned <= weakest_mixture(plan.score, earned).ignorance < earned + 1e-4
