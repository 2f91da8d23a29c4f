"""A parameter of a source: what it means, and which values it takes."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

from sim.basics import values
from sim.basics.errors import InputError

SHORT_FORMS = ("efficiency", "dark_counts", "visibility")
"""The parameters that have an option of their own beside `--set`."""


@dataclass(frozen=True, kw_only=True)
class Parameter:
    default: float | None
    help: str
    unit: str = ""
    low: float = 0
    high: float = 1
    pair: str = ""
    """If the value is two numbers, what they are. One number stands for both."""
    hint: str = ""
    chosen: bool = False
    """Without a value the planner chooses one, and the default is where its search starts."""
    read: Callable[[Any], Any] | None = None
    """The parser of a value that is no number."""

    @property
    def default_text(self) -> str:
        if self.chosen:
            return "chosen"
        if self.default is None:
            return "needed"
        return "infinite" if self.default == inf else f"{self.default:g}"

    def parse(self, name: str, value: object) -> Any:
        option = name if name in SHORT_FORMS else f"set {name}"
        if self.read:
            return self.read(value)
        if not self.pair:
            return self._number(option, value, self.hint)
        sides = values.split(value, ",")
        if len(sides) not in (1, 2):
            raise InputError(
                f"{values.flag(option)} takes one value, or {self.pair} with a comma between; "
                f"got {values.quoted(value)}."
            )
        hint = "a comma parts the two values, so write a decimal point" if sides[1:] and sides[0] == "0" else ""
        return self._number(option, sides[0], hint), self._number(option, sides[-1], hint)

    def _number(self, option: str, value: object, hint: str) -> float:
        if self.high == inf and str(value).strip().lower() in ("inf", "infinite", "infinity"):
            return inf
        return values.quantity(option, value, self.unit, self.low, min(self.high, 1e300), hint=hint)
