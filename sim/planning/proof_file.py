"""A plan with all its certificates, as `security.proofs.proof` reads it."""

from typing import Any

from security.proofs.proof import FORMAT_VERSION
from security.proofs.renyi import RenyiClaim
from security.search.proving import certificate_for
from sim.planning.plan import Plan


def proof_of(plan: Plan) -> dict[str, Any]:
    """The certificate of a score stands at the top level, so the file is also that certificate's own."""
    proof, claim = {"format_version": FORMAT_VERSION, "plan": plan.to_dict()}, plan.claim
    found = {name: own.to_dict() for name, bound in claim.bounds().items() if (own := certificate_for(bound))}
    if isinstance(claim, RenyiClaim):
        return proof | {"renyi": {"rate": claim.rate, "multipliers": list(claim.multipliers)}}
    return proof | (found["score"] if plan.score else {"lines": found})
