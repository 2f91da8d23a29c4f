"""Stacks of small real matrices, as the searches use them."""

from math import log2

import numpy as np

from security.proofs.arithmetic import Floats
from security.search.quick.rounding import EIGENVALUE_ERROR

SEARCH_ERROR = 2 * EIGENVALUE_ERROR
"""Twice what the verifier allows for, so that its bounds come out better than ours."""
_LOG_FLOOR = -33.0


def eigenvectors(angles: Floats) -> Floats:
    """Rows: the +1 and −1 eigenvectors of cos θ·Z + sin θ·X."""
    cos, sin = np.cos(angles / 2), np.sin(angles / 2)
    return np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)


def kron(left: Floats, right: Floats) -> Floats:
    return np.einsum("nij,nkl->nikjl", left, right).reshape(len(left), -1, 4)  # type: ignore[no-any-return]


def compose(vectors: Floats, values: Floats) -> Floats:
    return (vectors * values[:, None, :]) @ vectors.mT


def spectrum_of(log_state: Floats, stride: float) -> tuple[Floats, Floats]:
    """The base-2 logarithms of the eigenvalues, and the eigenvectors, of the states in proportion to 2^`log_state`.

    The eigenvalues have a floor. It rises with the stride, as F is then small and rounding would swamp it.
    """
    logs, vectors = np.linalg.eigh(log_state)
    logs = np.maximum(logs - logs[:, -1:], _LOG_FLOOR + log2(max(stride, 1)))
    return logs - np.log2(np.exp2(logs).sum(axis=1, keepdims=True)), vectors
