"""Find the certificates of a claim. What is found counts only once it is checked."""

from collections import OrderedDict
from typing import Any

from security.proofs.claim import Claim
from security.proofs.entropy import LineBound
from security.proofs.line_certificate import Certificate
from security.proofs.renyi import RenyiClaim
from security.proofs.renyi_check import rate_holds
from security.proofs.score import Score
from security.proofs.score_certificate import ScoreCertificate
from security.search.certifier.line_search import line_certificate
from security.search.certifier.score_search import score_certificate
from security.search.published.renyi_rate import WorstCase
from security.search.quick.checks import proves
from security.search.work import UndecidedError

_MOST_KEPT = 64
_kept: OrderedDict[LineBound | Score, Certificate | ScoreCertificate | None] = OrderedDict()


def certificate_for(bound: LineBound | Score) -> Certificate | ScoreCertificate | None:
    """Prove the bound. None if an attack refutes it; raises UndecidedError if it is too near an attack to tell."""
    if bound not in _kept:
        keep(bound, score_certificate(bound) if isinstance(bound, Score) else line_certificate(bound))
    return _kept[bound]


def keep(bound: LineBound | Score, certificate: Certificate | ScoreCertificate | None) -> None:
    """Remember a search's result, so that a plan with this bound need not search again."""
    _kept[bound] = certificate
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)


def with_rate(claim: Claim) -> Claim:
    """The claim with its Rényi rate found again, since a plan's file has none. Other claims are returned unchanged."""
    return WorstCase(claim).with_multipliers() if isinstance(claim, RenyiClaim) else claim


def certificates_of(claim: Claim) -> dict[str, Any]:
    """The claim's certificates, as in a proof file. A score's is at the top level, so the file is that certificate."""
    if isinstance(claim, RenyiClaim):
        return {"renyi": {"rate": claim.rate, "multipliers": list(claim.multipliers)}}
    certificates = {name: certificate_for(bound) for name, bound in claim.bounds().items()}
    found = {name: certificate.to_dict() for name, certificate in certificates.items() if certificate}
    return found.get("score") or {"scores" if claim.proof == "score" else "lines": found}


def unproved(claim: Claim) -> str | None:
    """None if all that the claim says of one round holds. A Rényi rate is checked in balls, which is quick enough."""
    if isinstance(claim, RenyiClaim) and claim.fixed_length and not rate_holds(claim):
        return "its Rényi rate is higher than its multipliers prove"
    return unproved_bound(claim)


def unproved_bound(claim: Claim) -> str | None:
    """Find the certificate of each of the claim's lines or of its score, and check it in floating point."""
    for name, bound in claim.bounds().items():
        try:
            certificate = certificate_for(bound)
        except UndecidedError as error:
            return f"its {name} lies too near the best attack to be proved or refuted: {error}"
        if certificate is None or not proves(certificate, bound):
            return f"its {name} is not valid, as an attack tells Eve more than it allows"
    return None
