"""The declared options as those of a command. Values stay text here, and the library checks them."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.basics.errors import InputError
from sim.basics.options import declared
from sim.basics.values import flag

if TYPE_CHECKING:
    from sim.planning.plan import Plan


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(flag(name), metavar=metavar, help=text, show_default=False)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the report.")]
PlanFile = Annotated[Path | None, option("plan", "FILE", "Use the output of `plan --json`, checked again.")]
HasherName = Annotated[str, option("hasher", "NAME", "fast, or galois: slow, with the same bits.  [default: fast]")]
Sweeps = Annotated[
    list[str] | None,
    option("sweep", "NAME=A,B", "Vary a numeric option, a parameter of the source, or the protocol. May be repeated."),
]
MoreSweeps = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="[NAME=A,B]")]
Options = dict[str, Any]


def with_groups(**groups: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter by a group of options. The command gets those that were given, as a dict."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        parameters = []
        for own in inspect.signature(command).parameters.values():
            if own.name not in groups:
                parameters.append(own.replace(kind=own.KEYWORD_ONLY))
                continue
            for name, each in declared(groups[own.name]).items():
                value: Any = (list[str] if each.repeats else str) | None if each.metavar else bool
                kind: Any = Annotated[value, option(name, each.metavar, each.help)]
                default = None if each.metavar else False
                parameters.append(inspect.Parameter(name, own.KEYWORD_ONLY, default=default, annotation=kind))

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            bundles = {group: {name: given.pop(name) for name in declared(kind)} for group, kind in groups.items()}
            command(
                **given,
                **{
                    group: {k: v for k, v in bundle.items() if v not in (None, False, [])}
                    for group, bundle in bundles.items()
                },
            )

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
