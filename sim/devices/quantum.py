"""Two qubits and their measurements."""

import logging
from dataclasses import dataclass, replace
from math import log, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import entr

from security.forecast.closed_forms import von_neumann_entropy
from sim.basics.errors import InputError

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_TOLERANCE = 1e-8
_ROUNDING_ERRORS = sqrt(28)
"""The Frobenius norm of one unit of error in each of 16 real and 12 imaginary parts."""


def _projectors(directions: NDArray[np.float64]) -> NDArray[np.complex128]:
    """[input, outcome, 2, 2]. Outcome 0 is the +1 eigenvalue."""
    observables = np.tensordot(directions, _PAULI, 1)
    return np.asarray((np.eye(2) + np.stack([observables, -observables], 1)) / 2, np.complex128)


def _directions(name: str, given: ArrayLike, count: int) -> NDArray[np.float64]:
    array = np.asarray(given, float)
    if array.shape == (count,):
        array = np.stack([np.sin(array), 0 * array, np.cos(array)], -1)
    if array.shape != (count, 3) or not np.allclose(np.linalg.norm(array, axis=1), 1, rtol=0, atol=1e-3):
        raise InputError(f"{name} must be {count} angles from Z towards X, or {count} unit vectors (x, y, z).")
    return array


def as_state(given: ArrayLike) -> NDArray[np.complex128]:
    """A two-qubit density matrix. One that is off by no more than rounding becomes the nearest state, with a note."""
    rho = np.asarray(given, complex)
    if rho.shape != (4, 4) or not np.isfinite(rho).all():
        raise InputError(f"state must be a Hermitian 4 × 4 matrix of finite numbers, got the shape {rho.shape}.")
    eigenvalues, vectors = np.linalg.eigh((rho + rho.conj().T) / 2)
    asymmetry, trace, least = abs(rho - rho.conj().T).max(), eigenvalues.sum(), eigenvalues[0]
    if max(asymmetry, abs(trace - 1), -least) <= _TOLERANCE:
        return rho
    # The nearest state in the Frobenius norm lowers all eigenvalues alike, and stops them at 0.
    shift = np.max((np.cumsum(eigenvalues[::-1]) - 1) / np.arange(1, 5))
    nearest = (vectors * np.maximum(eigenvalues - shift, 0)) @ vectors.conj().T
    two_decimals = np.allclose(rho, rho.round(2), rtol=0, atol=1e-7)
    distance, allowed = np.linalg.norm(nearest - rho), _ROUNDING_ERRORS * (0.005 if two_decimals else 0.0005)
    figures = f"its trace is {trace:.6g} and its least eigenvalue {least:.2g}"
    if distance > allowed:
        cause = f"it is not Hermitian, by {asymmetry:.2g}" if asymmetry > allowed / 2 else figures
        raise InputError(
            f"state must be a Hermitian matrix with trace 1 and no negative eigenvalue, but {cause}. The nearest state "
            f"is {distance:.2g} away, and rounding explains {allowed:.2g} at most."
        )
    logging.getLogger(__name__).warning(
        f"Note: the matrix is no state, as after rounding: {figures}. The nearest state is taken, which is "
        f"{distance:.2g} away in the Frobenius norm."
    )
    return np.asarray(nearest, np.complex128)


def correlation_matrix(state: NDArray[np.complex128]) -> NDArray[np.float64]:
    """⟨σ_i ⊗ σ_j⟩, for i and j in x, y and z."""
    means: NDArray[np.float64] = np.einsum("ikjl,aji,blk->ab", state.reshape(2, 2, 2, 2), _PAULI, _PAULI).real
    return means


def fidelity(state: NDArray[np.complex128]) -> float:
    """The state's fidelity with the nearest maximally entangled state.

    >>> round(fidelity(IDEAL.whitened(0.9).state), 6)
    0.925
    """
    matrix = correlation_matrix(state)
    first, second, third = np.linalg.svd(matrix, compute_uv=False)
    return float(1 + first + second - np.sign(np.linalg.det(matrix)) * third) / 4


@dataclass(frozen=True, eq=False)
class Qubits:
    state: NDArray[np.complex128]
    alice: NDArray[np.float64]
    bob: NDArray[np.float64]
    """Bloch vectors by input."""

    @classmethod
    def of(cls, state: ArrayLike, alice: ArrayLike, bob: ArrayLike) -> "Qubits":
        return cls(as_state(state), _directions("alice", alice, 2), _directions("bob", bob, 4))

    @classmethod
    def pure(cls, angles: ArrayLike) -> "Qubits":
        """cos θ|00⟩ + sin θ|11⟩, from θ and then Alice's two and Bob's four angles."""
        theta, *rest = np.asarray(angles, float)
        return cls.of_vector([np.cos(theta), 0, 0, np.sin(theta)], rest)

    @classmethod
    def of_vector(cls, vector: ArrayLike, angles: ArrayLike) -> "Qubits":
        """A real unit vector, with Alice's two and Bob's four angles from Z towards X."""
        vector, directions = np.asarray(vector, complex), np.stack([np.sin(angles), np.zeros(6), np.cos(angles)], -1)
        return cls(np.outer(vector, vector), directions[:2], directions[2:])

    def whitened(self, visibility: float) -> "Qubits":
        """These qubits, with their state mixed with white noise. It keeps the weight `visibility`."""
        return replace(self, state=visibility * self.state + (1 - visibility) * np.eye(4) / 4)

    @property
    def is_separable(self) -> bool:
        """By the criterion of Peres and the Horodeckis: the partial transpose has no negative eigenvalue."""
        transposed = self.state.reshape(2, 2, 2, 2).transpose(0, 3, 2, 1).reshape(4, 4)
        return bool(np.linalg.eigvalsh(transposed)[0] > -1e-12)

    def table(self) -> NDArray[np.float64]:
        """P(a, b | x, y) as [x, y, a, b], with room for Bob's third outcome."""
        alice, bob = (_projectors(d / np.linalg.norm(d, axis=1, keepdims=True)) for d in (self.alice, self.bob))
        table = np.zeros((2, 4, 2, 3))
        table[..., :2] = np.einsum("ikjl,xaji,yblk->xyab", self.state.reshape(2, 2, 2, 2), alice, bob).real
        return np.where(table > 1e-15, table, 0)

    def entropy(self, flip: float) -> NDArray[np.float64]:
        """H(Â_x|E) for x = 0, 1, when Eve holds the purification."""
        projectors = _projectors(self.alice)
        roots = np.kron(sqrt(1 - flip) * projectors + sqrt(flip) * projectors[:, ::-1], np.eye(2))
        joint: NDArray[np.float64] = von_neumann_entropy(roots @ self.state @ roots).sum(axis=1)
        return joint - von_neumann_entropy(self.state)

    def entropy_of_both(self) -> NDArray[np.float64]:
        """H(A_x B_y|E) in the tests, as [x, y − 2]."""
        outcomes: NDArray[np.float64] = entr(self.table()[:, 2:]).sum(axis=(2, 3)) / log(2)
        return outcomes - von_neumann_entropy(self.state)

    def to_dict(self) -> dict[str, Any]:
        parts = {"real": self.state.real, "imaginary": self.state.imag, "alice": self.alice, "bob": self.bob}
        return {name: part.tolist() for name, part in parts.items()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Qubits":
        return cls.of(np.array(data["real"]) + 1j * np.array(data["imaginary"]), data["alice"], data["bob"])


IDEAL_ANGLES = (pi / 4, 0, pi / 2, 0, pi / 2, pi / 4, -pi / 4)
IDEAL = Qubits.pure(IDEAL_ANGLES)
