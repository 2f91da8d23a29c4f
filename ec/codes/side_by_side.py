"""Frames that share a user's parity-check matrix, each in one lane of the decoder's vectors."""

import numpy as np
from numpy.typing import NDArray

from ec.codes.decoder import decoded
from ec.codes.graph import Bits, Graph
from ec.codes.matrix import ParityMatrix


def graph_of(matrix: ParityMatrix, frames: int) -> Graph:
    """So many copies of the matrix."""
    starts, column, cuts = matrix.starts, matrix.column, np.zeros(matrix.rows, np.int32)
    return Graph(
        lift=frames, columns=matrix.columns, starts=starts, column=column, shift=np.zeros_like(column), cuts=cuts
    )


def syndromes_of(matrix: ParityMatrix, frames: Bits) -> Bits:
    """From bits by [frame, column], their parities by [frame, row]."""
    return graph_of(matrix, len(frames)).syndrome(frames.ravel()).reshape(matrix.rows, -1).T


def decode_frames(matrix: ParityMatrix, syndromes: Bits, llr: NDArray[np.floating]) -> tuple[Bits, NDArray[np.bool_]]:
    """A guess for each frame, and whether it has its syndrome. One that fails among the others is tried alone."""
    guesses = decoded(graph_of(matrix, len(llr)), syndromes.T.ravel(), llr.ravel())[0].reshape(llr.shape).copy()
    solved = (syndromes_of(matrix, guesses) == syndromes).all(axis=1)
    for frame in np.flatnonzero(~solved) if len(llr) > 1 else ():
        guesses[frame], solved[frame] = decoded(graph_of(matrix, 1), syndromes[frame].copy(), llr[frame])
    return guesses, solved
