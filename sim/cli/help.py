"""`--help`, with the options in groups by subject."""

from typing import Any

from typer.core import TyperCommand

from sim.basics.options import declared
from sim.planning.options import GROUPS

_OWN = "Options"
_RECORDING = ("record", "record_alice", "record_bob", "replay", "trial", "task")
_SUBJECTS = {name: group.__doc__ or _OWN for group in GROUPS for name in declared(group)}
_SUBJECTS |= dict.fromkeys(_RECORDING, "Recording and replaying")


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """A command's own options come first."""
        groups: dict[str, list[tuple[str, str]]] = {subject: [] for subject in ("Arguments", _OWN, *_SUBJECTS.values())}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                subject = _SUBJECTS.get(parameter.name or "", _OWN)
                groups["Arguments" if parameter.param_type_name == "argument" else subject].append(record)
        for subject, records in groups.items():
            if records:
                with formatter.section(subject):
                    formatter.write_dl(records)
