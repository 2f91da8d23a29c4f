"""Whether a certificate proves a bound of a claim."""

from functools import lru_cache

from security.proofs.entropy import LineBound
from security.proofs.line_certificate import Certificate
from security.proofs.score import Score
from security.proofs.score_certificate import ScoreCertificate
from security.proofs.theorems import fault_in_balls, is_about
from security.search.quick.lines import attack_fault, verify_line
from security.search.quick.scores import verify_score


def verify(certificate: Certificate | ScoreCertificate, arithmetic: str = "float") -> str | None:
    """None if the certificate proves its entropy line or its score; otherwise the reason why it does not.

    The `arithmetic` is "float", with stated margins for rounding; or "ball", which is rigorous and takes about a
    millisecond for each corner of the certificate.
    """
    if arithmetic not in ("float", "ball"):
        raise ValueError(f"arithmetic must be float or ball, got {arithmetic!r}.")
    if isinstance(certificate, ScoreCertificate):
        return fault_in_balls(certificate) if arithmetic == "ball" else verify_score(certificate)
    if arithmetic == "ball":
        return fault_in_balls(certificate) or attack_fault(certificate)
    return verify_line(certificate)


@lru_cache(maxsize=64)
def proves(certificate: Certificate | ScoreCertificate, bound: LineBound | Score) -> bool:
    """Whether the certificate is about this bound of a claim, and is valid."""
    return is_about(certificate, bound) and verify(certificate) is None
