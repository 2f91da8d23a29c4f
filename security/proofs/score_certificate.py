"""A proof that a score has T ≤ 1, and its file format."""

from dataclasses import dataclass
from typing import Any

from .arithmetic import Json, MalformedError
from .cover import Cover
from .score import Score

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoreCertificate(Cover):
    """The proof of a plan's score, which `security.verify` checks."""

    score: Score

    def claim(self) -> dict[str, Json]:
        """The head of the file: what is proved, without the proof. The names are those of a plan."""
        score = self.score
        return {
            "format_version": FORMAT_VERSION,
            "inputs": score.inputs.tolist(),
            "flip": score.flip,
            "alpha": score.alpha,
            "score": score.to_dict(),
        }

    def to_dict(self) -> dict[str, Json]:
        return self.claim() | self.cover_to_dict()

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "ScoreCertificate":
        """Raises ValueError for anything that has not the shape of such a certificate. `verify` judges the content."""
        try:
            if data["format_version"] != FORMAT_VERSION:
                raise MalformedError(
                    f"its format version is {data['format_version']!r}, and this release reads {FORMAT_VERSION}"
                )
            score = Score.from_dict(data["score"], inputs=data["inputs"], flip=data["flip"], alpha=data["alpha"])
            return cls(score=score, **cls.cover_from_dict(data))
        except KeyError as error:
            raise MalformedError(f"it lacks the field {error}") from None
        except (TypeError, OverflowError):
            raise MalformedError("a field has the wrong type") from None
