"""The published theorems by protocol and class of attacks, and the check of any certificate."""

from functools import lru_cache

from .collective import CollectiveClaim, CoordinatedClaim
from .counting import CountingClaim
from .entropy import LineBound
from .general import GeneralClaim
from .line_certificate import Certificate, Problem
from .line_check import verify_line
from .renyi import RenyiClaim
from .score import Score
from .score_certificate import ScoreCertificate
from .score_check import verify_score

PUBLISHED: dict[tuple[str, str], type[CountingClaim]] = {
    ("sifted", "general"): GeneralClaim,
    ("sifted", "collective"): CollectiveClaim,
    ("preshared", "general"): GeneralClaim,
    ("coordinated", "collective"): CoordinatedClaim,
    ("single-basis", "general"): RenyiClaim,
}


def verify(certificate: Certificate | ScoreCertificate) -> str | None:
    """None if the certificate proves its entropy line or its score; otherwise the reason why it does not."""
    return verify_score(certificate) if isinstance(certificate, ScoreCertificate) else verify_line(certificate)


@lru_cache(maxsize=32)
def proves(certificate: Certificate | ScoreCertificate, bound: LineBound | Score) -> bool:
    """Whether the certificate is about this bound of a claim, and is valid."""
    if isinstance(certificate, Certificate) and isinstance(bound, LineBound):
        is_about_it = certificate.line == bound.line and certificate.problem == Problem.of(flip=bound.flip)
    else:
        is_about_it = isinstance(certificate, ScoreCertificate) and certificate.score is bound
    return is_about_it and verify(certificate) is None
