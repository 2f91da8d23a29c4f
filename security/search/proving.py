"""Find the certificate of a claim's bound. What is found counts only once it is checked."""

from collections import OrderedDict

from security.proofs.entropy import LineBound
from security.proofs.line_certificate import Certificate
from security.proofs.score import Score
from security.proofs.score_certificate import ScoreCertificate
from security.search.certifier.line_search import line_certificate
from security.search.certifier.score_search import score_certificate

_MOST_KEPT = 32
_kept: OrderedDict[LineBound | Score, Certificate | ScoreCertificate | None] = OrderedDict()


def certificate_for(bound: LineBound | Score) -> Certificate | ScoreCertificate | None:
    """None if an attack refutes the bound. Raises UndecidedError if it lies too near the best attack to tell."""
    if bound not in _kept:
        keep(bound, score_certificate(bound) if isinstance(bound, Score) else line_certificate(bound))
    return _kept[bound]


def keep(bound: LineBound | Score, certificate: Certificate | ScoreCertificate | None) -> None:
    """Remember a search's result, so that a plan with this bound need not search again."""
    _kept[bound] = certificate
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)
