"""A user's parity-check matrix, and a user's entropy lines."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import ec
import security
import sim
from ec.codes.matrix import ParityMatrix
from ec.codes.side_by_side import decode_frames
from tests.conftest import real_log, regular_matrix

SMALL = {"protocol": "coordinated", "rounds": 50_000, "noise": 0.005}
H = regular_matrix(2400)


def alist(matrix, padded):
    lists = [[np.flatnonzero(line) + 1 for line in side] for side in (matrix.toarray().T, matrix.toarray())]
    widths = [max(map(len, side)) for side in lists]
    places = [
        [*line, *[0] * (width - len(line)) * padded] for side, width in zip(lists, widths, strict=True) for line in side
    ]
    rows = [matrix.shape[::-1], widths, *([len(line) for line in side] for side in lists), *places]
    return "\n".join(" ".join(map(str, row)) for row in rows)


@pytest.fixture(scope="module")
def plan():
    return sim.plan(**SMALL, code=H)


def test_a_code_from_a_matrix_has_its_syndrome():
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=2400)
    llr = np.where(bits ^ (rng.random(2400) < 0.01), -4.6, 4.6)
    for code in (ec.Code.from_matrix(H), ec.Code.from_matrix(H.toarray().tolist())):
        assert np.array_equal(code.syndrome(bits), H @ bits % 2)
        assert np.array_equal(code.decode(H @ bits % 2, llr, strict=True), bits)
    for wrong in (H.T, 2 * H, [[1, 1, 0], [0, 0, 0]], [1, 0], "h"):
        with pytest.raises(ValueError, match="matrix"):
            ec.Code.from_matrix(wrong)


@pytest.mark.parametrize("frames", [1, 5, 32])
def test_a_hopeless_frame_does_not_spoil_those_beside_it(frames):
    rng = np.random.default_rng(2)
    errors = (rng.random((frames, 2400)) < np.array([0.2] + [0.012] * (frames - 1))[:, None]).astype(np.uint8)
    guesses, solved = decode_frames(
        ParityMatrix.of(H), (H @ errors.T % 2).T.astype(np.uint8), np.full(errors.shape, 4.4)
    )
    assert solved.tolist() == [False] + [True] * (frames - 1) and np.array_equal(guesses[1:], errors[1:])


def test_every_form_of_the_file_gives_one_plan(plan):
    sparse.save_npz("h.npz", H.tocoo())
    texts = [alist(H, False), alist(H, True), alist(H.T, True), "My code\r\n\r\n" + alist(H, True).replace(" ", "\t")]
    for number, text in enumerate(texts):
        Path(f"{number}.alist").write_text(text)
    for file in ("h.npz", *Path().glob("*.alist")):
        assert sim.plan(**SMALL, code=file).fingerprint == plan.fingerprint
    assert sim.plan(**SMALL, code=regular_matrix(2400, seed=2)).fingerprint != plan.fingerprint


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("3 2\n2 2\n1", "ends before"),
        ("3 2\n2 2\n1 2 1\n2 2\n1\n1 2\n2\n1 2\n", "places in all"),
        ("3 2\n2 2\n1 2 1\n2 2\n1\n1 2\n2\n1 2\n1 3\n", "not those of one matrix"),
        ("3 2\n2 2\n1 2 1\n2 2\n1\n1 2\n7\n1 2\n2 3\n", "outside"),
        ("3 2\n2 2\n1 2 x\n", "line 3"),
    ],
)
def test_a_damaged_file_is_refused(refusal, text, cause):
    Path("h.alist").write_text(text)
    assert cause in refusal("plan --code h.alist")


def test_the_matrix_sets_the_cap(plan, refusal):
    frames = -(-round(plan.rounds * (1 - plan.gamma)) // 2400)
    assert (plan.ec_max, plan.eps_ec_basis, plan.flip) == (600 * frames, "assumed", 0)
    outcome = sim.run(plan, 1)
    assert outcome.keys_equal and outcome.ec_leak == plan.ec_max
    assert sim.run(plan, 1, true={"qber": 0.04}).abort_reason == "hash"
    sparse.save_npz("h.npz", H)
    assert "Shannon limit" in refusal("plan --code h.npz --noise 5%")
    assert "leave out --ec" in refusal("plan --code h.npz --ec 1.2")


@pytest.mark.parametrize(
    "options", [{"protocol": "sifted", "proof": "score"}, {"protocol": "single-basis", "length": "variable"}]
)
def test_tests_are_corrected_in_the_same_frames(options):
    plan = sim.plan(rounds=2e5, noise=0.002, code=regular_matrix(6000), **options)
    for run in (plan, plan.stopped_at(150_000)) if plan.lengths else (plan,):
        outcome = sim.run(run, 1)
        assert outcome.keys_equal and outcome.ec_leak == run.leak_bound


def test_the_plans_file_holds_the_matrix(plan, refusal):
    plan.save("p.json")
    assert np.array_equal(sim.run("p.json", 1).alice_key, sim.run(plan, 1).alice_key)
    data, other = plan.to_dict(), ParityMatrix.of(regular_matrix(2400, seed=2)).to_dict()
    assert data["format_version"] == 2
    Path("p.json").write_text(json.dumps(data | {"code": other | {"digest": data["code"]["digest"]}}))
    assert "another digest" in refusal("run --plan p.json")
    del data["code"]
    Path("p.json").write_text(json.dumps(data))
    assert "has lost" in refusal("run --plan p.json")


def test_a_real_key_is_distilled_and_verified(plan, diqkd):
    plan.save("p.json")
    log = real_log(plan)
    log.assign(b=log.b ^ (log.y == 1)).to_csv("log.csv", index=False)
    made = diqkd("distill log.csv --plan p.json --out keys --json").json
    assert made["keys_equal"] and not made["test_key"] and made["ec_leak"] == plan.ec_max
    assert diqkd("certify --plan p.json --out proof.json").status == diqkd("verify proof.json --run keys").status == 0


def test_a_matrix_that_would_fail_spends_no_log():
    plan = sim.plan(protocol="coordinated", rounds=1e5, noise=0.035, code=H)
    with pytest.raises(sim.InputError, match="matrix fails"):
        sim.distill(plan, real_log(plan))


def test_own_lines_enter_the_theorem(diqkd):
    """The paper's line for the flip 0.2, given as the user's, must give the paper's plan."""
    options = {"rounds": 1e9, "noise": 0.06, "ec": "ideal"}
    papers = sim.plan(**options, bounds="paper", flip=0.2)
    lines = [{"flip": 0.2, "slope": 0.327, "intercept": 0.72063}, {"slope": 1.19, "intercept": -0.00454}]
    for number, line in enumerate(lines):
        Path(f"{number}.json").write_text(json.dumps({"flip": 0} | line))
    own = diqkd("plan --rounds 1e9 --noise 0.06 --ec ideal --flip 0.2 --bounds 0.json --bounds 1.json --json").json
    assert (own["key_length"], own["bounds"]) == (papers.key_length, papers.to_dict()["bounds"])
    certificate = security.certify(flip=0.2, slope=0.327, tolerance=1e-4)
    for given, flip in (([certificate], None), ([certificate.line], 0.2)):
        plan = sim.plan(**options, bounds=given, flip=flip)
        assert (plan.flip, plan.claim.key_line) == (0.2, certificate.line) and plan.key_length > papers.key_length


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ({"slope": 1.25, "intercept": 0}, "is false. Two qubits"),  # it claims 1.035 bits at S = 2√2
        ({"slope": 1, "intercept": 0, "weights": [1, 0]}, "another entropy"),
        ({"slope": 1}, "lacks the field 'intercept'"),
        ({"Flip": 0.1, "slope": 0.1, "intercept": 0}, "small letters"),
        ({"flip": 0.1, "slope": 0.1, "intercept": 0}, "for --flip 0.1 only"),
    ],
)
def test_a_line_that_does_not_serve_is_refused(refusal, line, cause):
    Path("line.json").write_text(json.dumps(line))
    assert cause in refusal("plan --flip 0 --bounds line.json")
