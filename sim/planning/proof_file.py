"""A plan with all its certificates, as `security.proofs.proof` reads it; and the check of that in ball arithmetic."""

from typing import Any

from security.proofs.proof import FORMAT_VERSION, Proof
from security.search.proving import certificates_of
from sim.basics.errors import InputError
from sim.basics.processes import check_on_all_cores
from sim.planning.plan import Plan

_proved: set[str] = set()
"""The fingerprints of the plans that this process has checked in ball arithmetic."""


def proof_of(plan: Plan) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "plan": plan.to_dict()} | certificates_of(plan.claim)


def prove(plan: Plan) -> None:
    """Check the plan as `diqkd verify` does. Real keys, proof files and methods paragraphs rest on this alone."""
    if plan.fingerprint not in _proved:
        if fault := Proof.from_dict(proof_of(plan)).fault(check_on_all_cores):
            raise InputError(f"the plan does not stand up to its theorem in ball arithmetic: {fault}.")
        _proved.add(plan.fingerprint)
