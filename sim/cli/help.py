"""`--help`, with the options in groups by subject."""

from typing import Any

from typer.core import TyperCommand

from sim.cli.options import SUBJECTS

_OWN = "Options"


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """A command's own options come first."""
        subject_of = {name: subject for subject, names in SUBJECTS.items() for name in names}
        groups: dict[str, list[tuple[str, str]]] = {subject: [] for subject in ("Arguments", _OWN, *SUBJECTS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                subject = subject_of.get(parameter.name or "", _OWN)
                groups["Arguments" if parameter.param_type_name == "argument" else subject].append(record)
        for subject, records in groups.items():
            if records:
                with formatter.section(subject):
                    formatter.write_dl(records)
