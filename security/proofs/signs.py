"""A plan's rules for the labels and signs in a laboratory's logs.

A rule such as "b:y=1,herald=2" turns an output over in the rounds that meet its conditions. A party could apply it
alone, and so the theorems still hold, as long as no condition names the other party's input or an output.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from .arithmetic import MalformedError

OWN_INPUT = {"a": "x", "b": "y"}
INPUT_PAIRS = ("00", "01", "10", "11")


def banned_roles(output: str, columns: Iterable[str]) -> list[str]:
    """Those of the columns with which a rule for this output would let a local device win."""
    return sorted(set(columns) & set("xyab") - {OWN_INPUT[output]})


def columns_of(rule: str) -> set[str]:
    return {own.partition("=")[0].strip().casefold() for own in rule.partition(":")[2].split(",")} - {""}


@dataclass(frozen=True, kw_only=True)
class Signs:
    minus_on: str = "11"
    """The inputs whose correlator has the minus sign in the CHSH expression."""
    negate: bool = False
    invert: list[str] = field(default_factory=list)
    values: str | None = None
    """The labels of 0 and 1, as in "a=+:-,y=W:V"."""
    no_click: str | None = None
    """The label of a missed detection."""
    key_input: str | None = None
    """Which of Bob's three inputs is for key rounds."""

    @classmethod
    def of(cls, plan: dict[str, Any]) -> "Signs":
        minus_on, negate, invert = plan["minus_on"], plan["negate"], plan["invert"]
        labels = {name: plan.get(name) for name in ("values", "no_click", "key_input")}
        if minus_on not in INPUT_PAIRS or not isinstance(negate, bool):
            raise MalformedError("its minus_on is not 00, 01, 10 or 11, or its negate not true or false")
        if not isinstance(invert, list) or any(str(rule).partition(":")[0] not in OWN_INPUT for rule in invert):
            raise MalformedError("its invert is not a list of rules for a or b")
        if not all(isinstance(label, str | None) for label in labels.values()):
            raise MalformedError("its values, no_click or key_input is no text")
        return cls(minus_on=minus_on, negate=negate, invert=invert, **labels)

    def to_dict(self) -> dict[str, Any]:
        """Every field that is set."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def fault(self) -> str | None:
        for rule in self.invert:
            if banned := banned_roles(rule[0], columns_of(rule)):
                return f"its rule {rule} depends on {banned[0]}, which would fake a Bell violation"
        return None
