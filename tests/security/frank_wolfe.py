"""The paper's corner step: Frank–Wolfe on a relative entropy with an ancilla for the flip, each step an SDP."""

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize

from tests.security.qubits import observable


def log2m(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.log2(np.maximum(values, 1e-30)) @ vectors.T


def frank_wolfe(angles, flip, slope, tolerance=1e-5, **solver_options):
    """Lower and upper bounds on the least ½ΣH(Â_x|E) − slope·(S − 2) at two angles."""
    alice, bob = ([observable(0).real, observable(angle).real] for angle in angles)
    bell = sum((-1) ** (x * y) * np.kron(alice[x], bob[y]) for x in (0, 1) for y in (0, 1)) - 2 * np.eye(4)
    attach = np.kron(np.eye(4), np.sqrt([[1 - flip], [flip]]))
    signs = [np.kron(np.kron(a, np.eye(2)), np.diag([1, -1])) for a in alice]

    def gradient(state):
        big = attach @ state @ attach.T
        return log2m(state) - sum(attach.T @ log2m((big + s @ big @ s) / 2) @ attach for s in signs) / 2 - slope * bell

    def as_state(root):
        return (1 - 4e-12) * root.reshape(4, 4) @ root.reshape(4, 4).T / (root @ root) + 1e-12 * np.eye(4)

    def objective(root):
        state = as_state(root)
        value = np.sum((slope_matrix := gradient(state)) * state)
        return value, 2 * ((slope_matrix - value * np.eye(4)) @ root.reshape(4, 4)).ravel() / (root @ root)

    state = as_state(minimize(objective, np.eye(4).ravel(), jac=True, tol=1e-12).x)
    sigma, direction, lower = cp.Variable((4, 4), PSD=True), cp.Parameter((4, 4)), -np.inf
    unit_trace = cp.trace(sigma) == 1
    problem = cp.Problem(cp.Minimize(cp.trace(direction @ sigma)), [unit_trace])
    for _ in range(30):
        direction.value = gradient(state)
        problem.solve(solver=cp.CLARABEL, **solver_options)
        if problem.status != cp.OPTIMAL:
            raise ArithmeticError(f"the solver stopped at {problem.status}, which bounds nothing")
        lower, upper = max(lower, -float(unit_trace.dual_value)), np.sum(direction.value * state)
        if upper - lower < tolerance:
            break
        steps = [(1 - t) * state + t * sigma.value for t in np.geomspace(1e-9, 0.5, 60)]
        state = min(steps, key=lambda step: np.sum(gradient(step) * step))
    return lower, upper
