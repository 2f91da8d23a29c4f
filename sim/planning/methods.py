"""A plan, or a run, as a paragraph for the methods section of a paper."""

import textwrap
from importlib.metadata import version
from typing import Any

import numpy as np

from security.proofs.outcomes import KEY, TESTS
from security.proofs.run_check import Run
from security.search.lines import has_own_lines
from sim.basics.rounding import exact, up
from sim.devices.statistics import chsh_and_error
from sim.planning.length_text import words_for
from sim.planning.plan import Plan, RecordedPlan
from sim.planning.proof_file import prove

_REFERENCES = {
    "tan": "E. Y.-Z. Tan, P. Sekatski, J.-D. Bancal, R. Schwonnek, R. Renner, N. Sangouard and C. C.-W. Lim, "
    "Improved DIQKD protocols with finite-size analysis, Quantum 6, 880 (2022), arXiv:2012.08714.",
    "hahn": "Hahn, Philip, Tan and Brown, arXiv:2507.07365.",
    "zhang": "Zhang, Fu and Knill, Phys. Rev. Research 2, 013016.",
    "dupuis": "Dupuis, arXiv:2105.05342.",
    "ours": f"diqkd-sim, version {version('diqkd-sim')}, whose manual has the proofs of the score theorem and of the "
    "entropy bounds.",
}
_THEOREMS = {
    "tan": "the finite-size theorem of <tan>",
    "hahn": "Rényi entropy accumulation after <hahn>, whose formulas are checked numerically and not against its text",
    "ours": "the score theorem of <ours>, which is not peer reviewed. It follows quantum estimation factors <zhang> "
    "and ends in Rényi privacy amplification <dupuis>",
}
_PROTOCOLS = {
    "sifted": "Both parties drew their inputs independently, and key rounds with different bases were discarded.",
    "preshared": "The bases of key rounds came from a pre-shared key, which was hashed with the outputs.",
    "coordinated": "The inputs were matched after the states were stored, and the outputs of tests were published.",
    "single-basis": "Key rounds used one pair of settings, and both parties learnt which rounds were tests.",
    "biased": "Both parties drew biased inputs independently, and key rounds with different bases were discarded.",
    "randomness": "Every round was a test with two secret input bits, and the inputs were hashed with both outputs.",
}
_PUBLIC_INPUTS = "Every round was a test with two public input bits, and both outputs were hashed."
_UNDECODED = "Error correction failed, as the verification hash showed."
_EPS_EC = {
    "measured": "comes from a measured calibration of the LDPC decoder, and is not proved",
    "extrapolated": "is extrapolated from a calibration of the LDPC decoder, and is neither measured nor proved",
    "proved for an ideal code": "is proved for an ideal code only",
    "assumed": "is assumed",
}


def methods_text(plan: Plan) -> str:
    """The methods paragraph with its references. The plan is first checked in ball arithmetic."""
    prove(plan)
    consumed = f", for {plan.preshared_bits:,} secret bits consumed" if plan.preshared_bits else ""
    return _paragraph(plan, "plan", [*words_for(plan).methods(consumed), *_status(plan)], plan.assumptions)


def run_methods_text(run: Run, report: dict[str, Any], soundness: float) -> str:
    """The methods paragraph of a run that has been verified at this soundness. `report` is its report.json."""
    plan = RecordedPlan.from_dict(report["plan"])
    origin = []
    if report.get("seed") is not None:
        origin = [f"The rounds were simulated with the seed {report['seed']}, so the key is not secret."]
    elif report.get("test_key"):
        origin = ["The rounds or a pre-shared key were simulated, so the key is not secret."]
    # After a decoding abort Bob has only a wrong guess of Alice's outputs, which measures nothing.
    measured = [_UNDECODED] if report.get("abort_reason") == "hash" else _measured(plan, run, report.get("qber"))
    sentences = [*origin, *measured, *_key(plan, run, soundness)]
    if run.key_length and (total := report.get("total_soundness", soundness)) > soundness:
        sentences.append(
            f"With authentication and pre-shared keys, its report states a soundness of {up(total)} against "
            f"{report.get('security', plan.security)} attacks."
        )
    return _paragraph(plan, "run", sentences, run.assumptions)


def _measured(plan: Plan, run: Run, qber: float | None) -> list[str]:
    if not run.counts.any():  # the run was never begun
        return []
    counts = np.zeros((2, 4, 2, 2), np.int64)
    counts[:, 2:] = run.counts[TESTS].reshape(2, 2, 2, 2)
    chsh, error = chsh_and_error(counts)
    sentences = [
        f"A run needed {words_for(plan).acceptance()}." if plan.length == "fixed" else "The key's length was variable.",
        f"In {counts.sum():,} tests we measured S = {chsh:.4f} ± {error:.4f} (one standard error).",
    ]
    if qber is not None:
        detected = ", among those in which Bob had a clear outcome" if plan.device.table[..., 2:].any() else ""
        sentences.append(f"In {run.counts[KEY].sum():,} key rounds we measured a QBER of {qber:.3%}{detected}.")
    if plan.definition.corrected:
        sentences.append(f"Error correction revealed {run.leak:,} bits.")
    return sentences


def _key(plan: Plan, run: Run, soundness: float) -> list[str]:
    if not run.key_length:
        return ["The run gave no key."]
    consumed = f", for {plan.preshared_bits:,} secret bits consumed" if plan.preshared_bits and not run.net_only else ""
    return [
        f"Toeplitz hashing gave {run.key_length:,} bits{consumed}, a length proved at soundness {up(soundness)}.",
        "That length was checked in ball arithmetic from the run's counts and transcript, by diqkd verify.",
    ]


def _paragraph(plan: Plan, verb: str, results: list[str], assumptions: list[str]) -> str:
    cited: list[str] = []

    def cite(template: str) -> str:
        """Number the references in the order of their first use."""
        used = [name for name in _REFERENCES if f"<{name}>" in template]
        for name in sorted(used, key=lambda name: template.index(f"<{name}>")):
            cited.append(name)
            template = template.replace(f"<{name}>", f"[{len(cited)}]")
        return template

    sentences = [*_protocol(plan, verb), *_theorem(plan), *results, "The assumptions are these.", *assumptions]
    sentences.append(f"The plan's fingerprint is {plan.fingerprint}.")
    paragraph = textwrap.fill(cite(" ".join(sentences)), 120, break_on_hyphens=False)
    references = [textwrap.fill(f"[{number}] {_REFERENCES[name]}", 120) for number, name in enumerate(cited, 1)]
    return "\n".join([paragraph, "", *references])


def _protocol(plan: Plan, verb: str) -> list[str]:
    rounds = f"{plan.rounds:,} rounds" + (", with the freedom to stop at any round" if plan.claim.may_stop else "")
    sentences = [
        f"We used diqkd-sim <ours> to {verb} its {plan.protocol} protocol for {rounds}.",
        _PUBLIC_INPUTS if plan.protocol == "randomness" and not plan.preshared_bits else _PROTOCOLS[plan.protocol],
    ]
    if plan.definition.biased:
        alice, bob = map(exact, plan.claim.input_biases)
        sentences.append(f"Alice took x = 0 with probability {alice}, and Bob the key basis 0 with {bob}.")
    if plan.definition.has_key_rounds:
        flips = f", and Alice flipped each key bit with probability {exact(plan.flip)}" if plan.flip else ""
        sentences += [
            f"The test probability was {exact(plan.gamma)}{flips}.",
            f"Error correction could send at most {plan.ec_max:,} bits, and a {plan.tag_bits}-bit hash verified it.",
        ]
    return sentences


def _theorem(plan: Plan) -> list[str]:
    theorem = _THEOREMS[plan.claim.authors]
    if plan.claim.authors == "tan" and plan.preshared_bits:
        theorem += " (whose Max(f) we correct as in <ours>, which shortens the key)"
    if has_own_lines(plan.claim):
        theorem += ", with entropy bounds proved by the argument in <ours>, which is not peer reviewed"
    if plan.allow:
        theorem += ". Its extension to the flaws that are stated below is not peer reviewed either"
    listed = ", ".join(
        f"{name} = {value:.12g}" for name, value in plan.parameters.items() if name not in ("eps_ec", "eps_pe")
    )
    return [f"Security against {plan.security} attacks rests on {theorem}.", f"Its parameters were {listed}."]


def _status(plan: Plan) -> list[str]:
    p = plan.parameters
    qber = f" and a QBER of {plan.qber:.3%}" if plan.definition.has_key_rounds else ""
    condition, failure = "", "fails"
    if plan.forecast.depends_on_leak:
        condition, failure = f", if error correction sends at most {plan.leak_bound:,} bits", "needs more"
    sentences = [
        "This was checked in ball arithmetic, which diqkd certify --plan and diqkd verify let anyone repeat.",
        f"A device with the planned statistics, S = {plan.device.chsh:.4f}{qber}, fails the Bell "
        f"check with a proved probability of at most {up(p['eps_pe'])}{condition}.",
    ]
    if plan.definition.corrected:
        sentences.append(
            f"The chance of {up(p['eps_ec'])} that error correction {failure} "
            f"{_EPS_EC[plan.eps_ec_basis]}; soundness does not rest on it."
        )
    if plan.assumed_completeness:
        sentences.append(
            f"With the LDPC decoder of diqkd-sim, the chance of an abort is up to {up(plan.completeness)}."
        )
    return sentences
