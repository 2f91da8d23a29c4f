"""How an option is declared: as a key of a TypedDict, whose annotation gives its type and carries an `Option`.

Its help is the docstring under the key, where an editor finds it too.

The command line, scenario files, sweeps and the library's signatures are all made from those declarations.
"""

import ast
import inspect
import sys
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from sim.basics import values
from sim.basics.errors import InputError

Parser = Callable[[str, Any], Any]
"""Takes an option's name and a value, from a shell, a file or Python. It raises InputError for a bad one."""
_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    metavar: str
    """What `--help` shows for the value. A switch has none."""
    parse: Parser = lambda name, value: value
    default: str | None = None
    """The default value, as a user would write it."""
    unset: str = ""
    """What happens without the option, if that depends on others."""
    repeats: bool = False
    sweeps: bool = False


def declared(group: type) -> dict[str, Option]:
    return {name: annotation.__metadata__[0] for name, annotation in group.__annotations__.items()}


def help_of(group: type) -> dict[str, str]:
    """For each option its docstring, and its default."""
    texts, helps = _docstrings(group.__module__), {}
    for name, option in declared(group).items():
        shown = option.metavar and (option.unset or option.default)
        helps[name] = texts.get(name, "") + (f"  [default: {shown}]" if shown else "")
    return helps


@cache
def _docstrings(module: str) -> dict[str, str]:
    """The docstrings of the attributes of a module's classes. Python drops them, so they are read from the source."""
    try:
        statements = ast.parse(inspect.getsource(sys.modules[module])).body
    except OSError:  # installed without its source
        return {}
    classes = [statement for statement in statements if isinstance(statement, ast.ClassDef)]
    return {
        ast.unparse(key.target): " ".join(ast.literal_eval(text.value).split())
        for group in classes
        for key, text in pairwise(group.body)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def defaults(group: type) -> dict[str, Any]:
    options = declared(group).items()
    return {name: None if option.default is None else option.parse(name, option.default) for name, option in options}


def parsed(group: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are given, checked. None stands for one that is not given."""
    options = declared(group)
    if unknown := [name for name in given if name not in options and given[name] is not None]:
        raise InputError(f"{values.quoted(unknown[0])} is not an option here; {values.suggestion(unknown[0], options)}")
    return {name: options[name].parse(name, value) for name, value in given.items() if value is not None}


def part(group: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options that belong to this group."""
    return {name: value for name, value in given.items() if name in group.__annotations__}


def listing_options(function: _Function) -> _Function:
    """Let `help` and a notebook show each keyword of a function's `**options: Unpack[Group]`, with its help."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    (group,) = rest.annotation.__args__
    listed = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=annotation.__origin__)
        for name, annotation in group.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=named + listed)  # type: ignore[attr-defined]
    entries = (
        textwrap.fill(f"{name}: {text}", 116, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, text in help_of(group).items()
    )
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keyword Args:", *entries])
    return function
