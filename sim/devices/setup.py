"""A photonic experiment as it is built and dialled in. docs/designing.md explains each figure."""

from dataclasses import asdict, dataclass
from typing import Any

from security.score import numbers

STATE_NAMES = {"qubits": ("state angle t",), "spdc": ("squeezing g", "g′")}
"""By source."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    source: str
    efficiency: list[float]
    """Alice's and Bob's."""
    dark_counts: float
    visibility: float
    state: list[float]
    alice: list[float]
    bob: list[float]
    """Angles by input, in radians."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Setup":
        """Raises ValueError, KeyError or TypeError for a wrong shape."""
        lists = {"efficiency": (2,), "state": (len(STATE_NAMES[data["source"]]),), "alice": (2,), "bob": (4,)}
        shapes = lists | {"dark_counts": (), "visibility": ()}
        return cls(
            source=data["source"], **{name: numbers(data[name], shape).tolist() for name, shape in shapes.items()}
        )
