"""The declared options as those of a command. Values stay text here, and the library checks them."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.basics.errors import InputError
from sim.basics.options import declared, help_of
from sim.basics.values import flag
from sim.cli.help import HelpAll

if TYPE_CHECKING:
    from sim.planning.plan import Plan


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(flag(name), metavar=metavar, help=text, show_default=False)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the report.")]
PlanFile = Annotated[
    Path | None, option("plan", "FILE", "Use a plan that `diqkd plan --json` wrote, in place of its options.")
]
HasherName = Annotated[
    str, option("hasher", "NAME", "The hash's code: fast; or galois, a slow check with the same bits.  [default: fast]")
]
ReconcilerName = Annotated[
    str | None,
    option("reconciler", "MODULE:NAME", "Correct errors with your own sim.Reconciler. FILE.py:NAME works too."),
]
Sweeps = Annotated[
    list[str] | None,
    option(
        "sweep",
        "NAME=A,B",
        "Vary a numeric option, a parameter of the source, or the protocol. NAME=FROM..TO[:COUNT] takes 11 or COUNT "
        "values, evenly spaced; in the logarithm if they span a factor of 100. May be repeated.",
    ),
]
MoreSweeps = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="[NAME=A,B]")]
Options = dict[str, Any]


def with_groups(**groups: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter by a group of options. The command gets those that were given, as a dict.

    It also gains `--help-all`.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        parameters, keyword_only = [], inspect.Parameter.KEYWORD_ONLY
        for parameter in inspect.signature(command).parameters.values():
            if parameter.name not in groups:
                parameters.append(parameter.replace(kind=keyword_only))
                continue
            helps = help_of(groups[parameter.name])
            for name, declaration in declared(groups[parameter.name]).items():
                value_type: Any = bool  # an option without a metavar is a flag
                if declaration.metavar:
                    value_type = (list[str] if declaration.repeats else str) | None
                annotation: Any = Annotated[value_type, option(name, declaration.metavar, helps[name])]
                default = None if declaration.metavar else False
                parameters.append(inspect.Parameter(name, keyword_only, default=default, annotation=annotation))

        parameters.append(inspect.Parameter("help_all", keyword_only, default=False, annotation=HelpAll))

        @functools.wraps(command)
        def wrapper(help_all: bool, **given: Any) -> None:
            bundles = {}
            for group, kind in groups.items():
                bundle = {name: given.pop(name) for name in declared(kind)}
                bundles[group] = {name: value for name, value in bundle.items() if value not in (None, False, [])}
            command(**given, **bundles)

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def chosen_plan(options: Options, file: Path | None) -> "Plan":
    from sim import scenarios
    from sim.basics.workers import planning_progress
    from sim.planning.plan import Plan

    if file is not None and (fixed := [name for name in options if name != "rounds"]):
        raise InputError(f"--plan fixes {flag(fixed[0])} already; give either the plan or scenario options.")
    with planning_progress():
        plan = scenarios.plan(**options) if file is None else Plan.load(file)
    return plan.stopped_at(options["rounds"]) if file and options else plan
