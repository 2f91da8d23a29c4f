"""Drop each term of each theorem in turn, or change its sign: a comparison with a second transcription must notice."""

import ast
import inspect
import sys
import textwrap
from dataclasses import replace
from fractions import Fraction
from itertools import product

import mpmath
import numpy as np
import pytest

import security
from security.proofs import (
    allowances,
    claim,
    collective,
    counting,
    entropy,
    general,
    line_check,
    renyi,
    renyi_check,
    score_check,
)
from security.proofs import score_theorem as scored
from security.proofs.arithmetic import ball
from security.proofs.cover import GRID
from security.proofs.matrices import diagonal
from security.proofs.outcomes import by_outcome
from security.search.quick import lines as quick_lines
from security.search.quick import scores as quick_scores
from security.search.quick.renyi import one_basis_renyi_entropy
from security.search.quick.rounding import chord_flips
from tests.security import paper
from tests.security.test_renyi import claim_of

FORMULAS = {
    claim.KeyBudget: "bound",
    claim.Claim: "soundness tag_bits",
    entropy: "chsh_of_win",
    entropy.Line: "at_chsh",
    counting.LineClaim: "round_entropy hashing limits",
    general: "smoothing_penalty",
    general.GeneralClaim: "second_order_constant third_order_constant formula secrecy",
    collective: "equipartition",
    collective.CollectiveClaim: "formula eps_iid secrecy",
    collective.CoordinatedClaim: "hashed_rounds",
    renyi.RenyiClaim: "formula least_product",
    renyi_check: "key_factor",
    scored.ScoreClaim: "secrecy_penalty hashing_penalty budget_at",
    allowances.Allowances: "kappa",
    allowances: "inputs_of corners open_factor closed_limit corner_scores",
    scored.VariableClaim: "hashing_penalty key_length",
    line_check: "chord_loss _entropy_loss tangent",
    score_check.Condition: "_loss_of_widths _loss tangent",
}
TERMS = ("accumulated", "finite_size", "test_outputs", "error_correction", "hashing", "leakage")
EQUIVALENT = {
    "key_factor: -1 × the right of 1 - (chsh * chsh / 4 - 1).sqrt()",
    "key_factor: -1 × the right of trace + (trace * trace - 4 * determinant).sqrt()",
}
"""These only exchange two eigenvalues."""
CELLS = [[GRID // 4, GRID // 2, GRID // 8, GRID // 4], [GRID // 2, GRID // 2 + 2**20, 0, GRID // 2]]


def mutants(owner, name):
    """The function again, once for each summand dropped or negated, and for each term of a budget."""
    own = inspect.getattr_static(owner, name)
    source = textwrap.dedent(inspect.getsource(getattr(own, "fget", getattr(own, "func", own))))
    source = source.replace("super()", f"super({owner.__name__}, self)").replace("@cached_property", "@property")
    for place, node in enumerate(ast.walk(ast.parse(source))):
        summed = isinstance(node, ast.BinOp | ast.AugAssign) and isinstance(node.op, ast.Add | ast.Sub)
        budget_term = isinstance(node, ast.keyword) and node.arg in TERMS and ast.unparse(node.value) != "0"
        sides = ["left", "right"] if summed and isinstance(node, ast.BinOp) else ["value"] * (summed or budget_term)
        for side, factor in ((side, factor) for side in sides for factor in (0, -1)):
            tree = ast.parse(source)
            changed = list(ast.walk(tree))[place]
            setattr(changed, side, ast.BinOp(ast.Constant(factor), ast.Mult(), getattr(changed, side)))
            made = {}
            exec(ast.unparse(tree), vars(sys.modules[getattr(owner, "__module__", owner.__name__)]), made)
            yield f"{name}: {factor} × the {side} of {ast.unparse(node)}", made[name]


def floats(matrix):
    return np.array(matrix.tolist(), float)


def published_pairs(small_plans):
    """At small orders some terms are below a float's last digit, so the orders here are large."""
    for name in ("sifted", "preshared", "sifted-collective", "coordinated"):
        for changes in ({"eps_ea": 1e-9, "delta_iid": 0.2}, {"eps_ea": 0.9, "delta_iid": 0.002}):
            plan = small_plans[name]
            changes = changes | {
                "alpha": 1.01,
                "alpha1": 1.02,
                "eps_s": 0.1,
                "eps_s1": 0.03,
                "eps_s2": 0.02,
                "eps_pa": 1e-3,
            }
            changes["beta"] = plan.claim.round_entropy(0.9) - 0.1
            parameters = {key: changes.get(key, value) for key, value in plan.parameters.items()}
            own = replace(plan.claim, parameters=parameters, key_line=entropy.Line(slope=1.1, intercept=0.01))
            data = plan.to_dict() | {"parameters": parameters}
            data["bounds"]["key"] = vars(own.key_line)
            wins = (Fraction(own.w_exp) - Fraction(own.delta_tol)) * Fraction(own.gamma) * own.rounds
            yield (
                lambda own=own: [own.budget().bound, replace(own).soundness, *own.limits()],
                [paper.key_bound(data), paper.errors(data)[1], wins, own.gamma * own.rounds - wins],
            )


def renyi_pairs():
    own = replace(claim_of(1.0005), rate=0.5, multipliers=(-3, 2, 0))
    alpha, n, log = mpmath.mpf(1.0005), 1_500_000, lambda x: mpmath.log(x, 2)
    secrecy = alpha / (alpha - 1) * log(1e-10 - 2**-63)
    least = (-3 * 13_358 + 2 * 62_342) / n  # the most losses and the fewest wins leave 1,424,300 untested
    yield (
        lambda: [own.budget().bound, own.least_product()],
        [n / 2 - (n - 1_422_862) - 296_517.29 - 62 + secrecy, least],
    )
    wide = replace(own, accept=counting.AcceptanceRegion(low=(10, 20, 0), high=(300, 400, n - 500)))
    yield lambda: [wide.budget().costs["test_outputs"], wide.least_product()], [700, (-900 + 400) / n]
    both = replace(wide, multipliers=(-3, -2, 0))
    yield lambda: [both.least_product()], [(-900 - 800) / n]
    factor = 2 ** (-0.3 * one_basis_renyi_entropy(0.8, 1.3, 0.1))
    yield lambda: [renyi_check.key_factor(ball(0.8), ball(1.3), 0.1)], [factor]


def score_pairs(small_plans):
    for name in ("preshared-score", "biased"):
        plan = small_plans[name]
        p, secret = plan.parameters, plan.preshared_bits
        cost = p["alpha"] / (p["alpha"] - 1) * np.log2(1 / p["eps_secret"]) - np.log2(p["eps_h"]) - 2
        yield (
            lambda own=plan.claim: [own.budget().bound, *np.ravel(own.inputs)],
            [secret + plan.threshold - plan.ec_max - cost, *plan.inputs.ravel()],
        )
        score = replace(plan.score, values=by_outcome(0, 0.5, 0))
        for rounds, sifted, lengths in ((10**6, 0, 10**6), (10**6, 990_000, 10**6)):
            fields = vars(plan.claim) | {"score": score, "rounds": rounds, "threshold": 0}
            fields = {key: fields[key] for key in scored.ScoreClaim.__dataclass_fields__ if key in fields}
            if sifted and secret:
                continue
            if sifted:  # more than the outputs are earned
                fields["score"] = replace(score, values=by_outcome(0, 0.5, 0.5))
            own = scored.VariableClaim(**fields, lengths=lengths, max_rounds=2**50)
            counts = by_outcome(0, [[rounds - sifted, 0], [0, 0]], sifted)
            earned = min(int(rounds / 2 - 100 - cost - np.log2(lengths) - 50), rounds - sifted)
            yield lambda own=own, counts=counts: [own.key_length(counts, 100)], [bool(secret) * rounds + earned]


def corner_pairs(small_plans):
    root = np.random.default_rng(1).normal(size=(4, 4))
    state, corner, cells = root @ root.T / np.sum(root**2), [GRID // 3, GRID // 5], np.array(CELLS)
    angles = np.array([corner]) * np.pi / GRID
    line = security.certify(flip=(0.1, 0.2), weights=(1, 2, 3, 4), bell=(1.2, 1.1, 1, -0.9), slope=0.8, tolerance=0.1)
    w = quick_lines._tangent(line, *quick_lines._operators(line, angles), state[None])[0]
    losses = [
        quick_lines._chord_loss(line, cell, *flips) for cell, flips in zip(CELLS, chord_flips(cells), strict=True)
    ]

    def of_line():
        getattr(line_check._entropy_loss, "cache_clear", str)()
        tangent = floats(line_check.tangent(line.problem, 0.8, corner, state))
        return [*tangent.ravel(), *(line_check.chord_loss(line.problem, 0.8, cell) for cell in CELLS)]

    yield of_line, [*w.ravel(), *losses]
    for flip, sign in ((0.001, 1), (0.3, -1)):
        values = sign * np.random.default_rng(2).normal(size=21)
        score = replace(small_plans["sifted-score"].score, flip=flip, alpha=1.3, values=values)

        def of_score(score=score):
            condition = score_check.Condition(score, np.vectorize(Fraction)(score.inputs))
            top = np.linalg.eigvalsh(floats(condition.tangent(corner, state) - diagonal([1] * 4)))[-1]
            return [top / 0.3, *(condition.chord_loss(cell) / 0.3 for cell in CELLS)]

        bound = quick_scores._tangent_bound(score, angles, state[None])
        yield of_score, [*bound, *quick_scores._chord_loss(score, *chord_flips(cells).T)]


def allowance_pairs(small_plans):
    plan, (bias, delta, leak, d) = small_plans["biased"], (0.02, 0.03, 0.1, 3)
    score = replace(plan.score, flip=0.1, alpha=1.3, values=np.random.default_rng(3).normal(size=21) / 4)
    allow = allowances.Allowances(bias=bias, crosstalk=delta, leakage=leak, leak_states=d)
    own = replace(plan.claim, score=score, allow=allow, gamma=0.25, biases=(0.75, 0.625))
    kappa = 1.3 / 0.3 * np.log2(0.9 ** (0.7 / 1.3) + 0.1 ** (0.7 / 1.3) * 3 ** (0.6 / 1.3))
    yield lambda: [own.budget().costs["leakage"] / own.rounds], [kappa]
    corners = []
    for g, x, k, t in product((0.26, 0.24), (0.76, 0.74), (0.64, 0.61), (0.52, 0.48)):
        corners.append(np.outer([x, 1 - x], [(1 - g) * k, (1 - g) * (1 - k), g * t, g * (1 - t)]))
    factors = 2 ** (0.3 * score.values) * by_outcome(score.dropped, 1, 1) ** -0.3
    keys = np.sort(factors[16:20].reshape(2, 2)) @ [0.1**1.3, 0.9**1.3]
    tests = factors[:16].reshape(2, 2, 4).max(axis=2)
    t_open = [np.sum(mu[:, 2:] * tests) + np.diag(mu) @ keys + (mu[0, 1] + mu[1, 0]) * factors[20] for mu in corners]
    raised = score.values - np.log2((1 - delta * max(t_open)) / (1 - delta)) / 0.3
    for sign in (1, -1):  # either key bit may be the one that scores more
        turned = replace(
            score,
            values=by_outcome(
                score.values[:16].reshape(2, 2, 2, 2), score.values[16:20].reshape(2, 2)[:, ::sign], score.values[20]
            ),
        )

        def of_corners(turned=turned):
            inputs = allowances.exact_corners("biased", 0.25, (0.75, 0.625), bias)
            scores = allowances.corner_scores(turned, inputs, delta)
            return [*np.ravel([each.inputs for each in scores]), *scores[5].values[:16]]

        yield of_corners, [*np.ravel(corners), *raised[:16]]
    yield (
        lambda: np.ravel(allowances.inputs_of("preshared", 0.25, 0.5, 0.5, 0.5)),
        np.array([6, 0, 1, 1, 0, 6, 1, 1]) / 16,
    )


@pytest.fixture(scope="module")
def pairs(small_plans):
    """Functions that ask the kernel, each with the answers from elsewhere."""
    return [
        *renyi_pairs(),
        *score_pairs(small_plans),
        *allowance_pairs(small_plans),
        *corner_pairs(small_plans),
        *published_pairs(small_plans),
    ]


def agree(ours, expected):
    return list(map(float, ours())) == pytest.approx(list(map(float, expected)), rel=1e-10, abs=1e-11)


def all_agree(pairs):
    try:
        return all(agree(*pair) for pair in pairs)
    except (ArithmeticError, LookupError, ValueError, TypeError):
        return False


def test_the_kernel_agrees_with_a_second_transcription(pairs):
    assert [number for number, pair in enumerate(pairs) if not agree(*pair)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name"), [(owner, name) for owner, names in FORMULAS.items() for name in names.split()]
)
def test_no_term_can_be_dropped_or_negated_unnoticed(pairs, monkeypatch, owner, name):
    survivors, count = [], 0
    for label, mutant in mutants(owner, name):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, mutant)
            survivors, count = survivors + [label] * all_agree(pairs), count + 1
    assert count and set(survivors) <= EQUIVALENT
