"""A sweep, as lines for a person."""

from collections.abc import Iterator
from typing import Any

from sim.basics.rounding import down
from sim.basics.values import number_text
from sim.basics.views import aligned, read_as_lines, rounds_text
from sim.planning.pace import duration_text
from sim.planning.plan import Plan


def sweep_lines(settings: list[dict[str, Any]], plans: list[Plan], seconds_to_key: list[float | None]) -> Iterator[str]:
    first = plans[0]
    yield from dict.fromkeys(
        f"{own.protocol}, against {own.security} attacks, {own.proof} proof, {own.length} length" for own in plans
    )
    yield from read_as_lines(first.read_as)
    rows = [[*(name.replace("_", "-") for name in settings[0]), "net key bits", "bits a round", "no key below"]]
    rows[0] += ["a run takes", "bits a day", "time to a key"] if first.event_rate else []
    for swept, plan, seconds in zip(settings, plans, seconds_to_key, strict=True):
        fewest = (
            "" if plan.net_key_length else f"{rounds_text(plan.min_rounds)} rounds" if plan.min_rounds else "any rounds"
        )
        row = [
            *map(number_text, swept.values()),
            f"{plan.net_key_length:,}",
            down(plan.net_key_length / plan.rounds, ".4g"),
            fewest,
        ]
        rows.append(
            row
            + (
                [duration_text(plan.duration_seconds), down(plan.key_bits_per_day or 0, ",.0f"), duration_text(seconds)]
                if plan.event_rate
                else []
            )
        )
    yield from ["", *aligned(rows, ">" * len(rows[0])), ""]
    yield "Key lengths are those of a typical run." if first.lengths else "Key lengths are proved."
    if first.event_rate:
        yield "The time to a key is an estimate: until the first key bit, or with --key-bits until that many."
