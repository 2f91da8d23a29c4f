"""A user's own parity-check matrix, as a plan holds it. `side_by_side` codes with it."""

import base64
import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_ONES = 2_000_000
MAX_COLUMNS = 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ParityMatrix:
    """Row r has its ones in `column[starts[r]:starts[r + 1]]`, which rise.

    >>> ParityMatrix.of([[1, 1, 0], [0, 1, 1]]).column.tolist()
    [0, 1, 1, 2]
    """

    columns: int
    starts: NDArray[np.int32]
    column: NDArray[np.int32]

    @classmethod
    def of(cls, matrix: Any) -> "ParityMatrix":
        """From a dense or sparse matrix of zeros and ones. Raises ValueError."""
        from scipy import sparse

        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            raise ValueError(f"the matrix must be a table of numbers, got {matrix.dtype} of shape {matrix.shape}.")
        rows, columns = matrix.shape
        if not 0 < rows < columns <= MAX_COLUMNS:
            raise ValueError(
                f"the matrix must have a column for each bit, at most {MAX_COLUMNS:,}, and fewer rows than columns; "
                f"got {rows:,} rows and {columns:,} columns."
            )
        if hasattr(matrix, "check_format"):  # scipy's own loops trust the indices
            matrix.check_format(full_check=True)
        ones = sparse.csr_array(matrix, dtype=float, copy=True)
        ones.sum_duplicates()
        ones.eliminate_zeros()
        if (ones.data != 1).any():
            raise ValueError(f"the matrix must hold only 0 and 1, got {ones.data[ones.data != 1][0]:g}.")
        if ones.nnz > MAX_ONES:
            raise ValueError(f"the matrix may have at most {MAX_ONES:,} ones, got {ones.nnz:,}.")
        if not (weights := np.diff(ones.indptr)).all():
            raise ValueError(f"row {weights.argmin() + 1:,} of the matrix has no ones, and so checks nothing.")
        return cls(columns=columns, starts=ones.indptr.astype(np.int32), column=ones.indices.astype(np.int32))

    @property
    def rows(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the rows, the columns, `starts` and `column`, all as little-endian 32-bit integers."""
        numbers = np.concatenate([[self.rows, self.columns], self.starts, self.column])
        return hashlib.sha256(numbers.astype("<i4").tobytes()).hexdigest()

    def __repr__(self) -> str:
        return f"a {self.rows:,} × {self.columns:,} matrix with the digest {self.digest[:12]}"

    def to_dict(self) -> dict[str, Any]:
        arrays = {"starts": self.starts, "column": self.column}
        texts = {name: base64.b64encode(array.astype("<i4").tobytes()).decode() for name, array in arrays.items()}
        return {"digest": self.digest, "rows": self.rows, "columns": self.columns} | texts

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "ParityMatrix":
        from scipy import sparse

        starts, column = (np.frombuffer(base64.b64decode(data[name]), "<i4").copy() for name in ("starts", "column"))
        return cls.of(sparse.csr_array((np.ones(len(column)), column, starts), (data["rows"], data["columns"])))
