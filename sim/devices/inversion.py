"""`--invert`: outputs of a laboratory's file that are turned over, always or in some rows."""

from collections.abc import Sequence
from dataclasses import dataclass

from security.proofs.signs import OWN_INPUT, banned_roles
from sim.basics import values
from sim.basics.errors import InputError

MAX_INVERSIONS = 7


@dataclass(frozen=True, order=True)
class Inversion:
    """
    >>> Inversion.parse("b: y=1, herald=2")
    Inversion(output='b', conditions=(('herald', '2'), ('y', '1')))
    """

    output: str
    conditions: tuple[tuple[str, str], ...] = ()
    """The columns, each with the value that a row must have there, as the file writes it."""

    @classmethod
    def parse(cls, text: str) -> "Inversion":
        output, colon, rest = (part.strip() for part in text.partition(":"))
        pairs = [[side.strip() for side in part.split("=")] for part in rest.split(",")] if colon else []
        if output.casefold() not in OWN_INPUT or not all(len(pair) == 2 and all(pair) for pair in pairs):
            raise InputError(
                f"--invert must be a or b, perhaps with conditions as in b:y=1,herald=2; got {values.quoted(text)}."
            )
        conditions = {name.casefold() if name in tuple("XYAB") else name: value for name, value in pairs}
        if len(conditions) < len(pairs):
            raise InputError(f"--invert {text} names a column twice; give --invert once for each of its values.")
        inversion = cls(output.casefold(), tuple(sorted(conditions.items())))
        inversion.check_roles(list(conditions))
        return inversion

    def check_roles(self, roles: Sequence[str]) -> None:
        """Refuse conditions on the other party's input or on an output, with which a local device would win."""
        if banned := banned_roles(self.output, roles):
            raise InputError(
                f"--invert {self} depends on {banned[0]}, which would fake a Bell violation; a condition may name "
                f"{OWN_INPUT[self.output]}, or a column that is known before the inputs."
            )

    @property
    def columns(self) -> list[str]:
        """The columns that it needs beside the party's own input."""
        return [name for name, _ in self.conditions if name != OWN_INPUT[self.output]]

    def __str__(self) -> str:
        input_first = sorted(self.conditions, key=lambda condition: condition[0] in self.columns)
        listed = ",".join(f"{name}={value}" for name, value in input_first)
        return f"{self.output}:{listed}" if listed else self.output


def parse_inversions(given: object) -> tuple[Inversion, ...]:
    """From one value of `--invert`, or a list of them. An output that two of them turn over is as it was."""
    if given is None:
        return ()
    listed = given if isinstance(given, list | tuple) else [given]
    inversions = sorted(Inversion.parse(str(rule)) for rule in listed)
    if len(set(inversions)) < len(inversions) or len(inversions) > MAX_INVERSIONS:
        raise InputError(f"--invert may be given at most {MAX_INVERSIONS} times, and not twice alike.")
    return tuple(inversions)
