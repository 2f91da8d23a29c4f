"""How logs are read under a plan. Signs that were chosen after the data would fit the Bell check to them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sim.basics.errors import InputError
from sim.basics.values import flag
from sim.devices.inversion import parse_inversions
from sim.devices.sources import missed_bit
from sim.formats.files import LabFiles
from sim.formats.labels import Labels, key, parse_values, usual_order, values_text
from sim.planning.plan import Plan


def under_plan(source: LabFiles, plan: Plan) -> LabFiles:
    """The files with the plan's ways of reading, and those of the user that turn no sign.

    The gate judges a further --invert, as that needs the rounds.
    """
    planned, given = parse_values(plan.values), parse_values(source.values)
    if plan.fixes_reading:
        _check_labels(planned, given)
    options: dict[str, Any] = {"no_click": plan.no_click, "key_input": plan.key_input}
    for name, value in options.items():
        if None not in (value, getattr(source, name)) and value != getattr(source, name):
            raise InputError(f"the plan has {flag(name)} {value}, which fixes how its logs are read; leave it out.")
    inversions = parse_inversions(sorted({*plan.inversions, *source.invert}))
    source = replace(source, invert=inversions, missed_bit=missed_bit(plan.device))
    if not (planned or any(options.values())):
        return source
    found, as_simulated = source.first_labels()
    if as_simulated:  # the simulator writes our own labels, whatever the laboratory's are
        return source
    known = {role: {*map(key, labels), key(plan.no_click or "")} for role, labels in planned.items()}
    used = {role: labels for role, labels in planned.items() if found.get(role, set()) <= known[role]}
    options = {name: value for name, value in options.items() if value is not None}
    return replace(source, values=values_text(used | given), **options)


def _check_labels(planned: Labels, given: Mapping[str, list[str]]) -> None:
    for role, labels in given.items():
        due = planned.get(role) or usual_order(given)[role]
        if list(map(key, labels)) != list(map(key, due)):
            raise InputError(
                f"--values {values_text({role: labels})} turns a sign that the plan did not, as the plan reads these "
                f"labels as {values_text({role: due})}; give it to `diqkd plan`, before the run."
            )
