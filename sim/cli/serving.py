"""`diqkd serve`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from sim.basics.files import to_json
from sim.basics.rounding import up
from sim.cli.options import DEVIATION, SCENARIO, Json, Options, PlanFile, chosen_plan, option, with_groups
from sim.cli.output import finish, printable, write_out
from sim.cli.plan_text import heading, no_key_lines
from sim.planning.pace import duration_text

if TYPE_CHECKING:
    from sim.server.serving import Server

_SERVER = {
    "port": ("N", "Alice's manager listens here and Bob's on N + 1; 0 takes any two.  [default: 8443]"),
    "host": ("HOST", "The address to listen on.  [default: 127.0.0.1]"),
    "keys": ("DIR…", "Serve the keys of this run folder; without scenario options, only those. May be repeated."),
    "seed": ("N", "With the run's number in the pool, it gives each run's keys.  [default: a fresh one]"),
    "key_size": ("BITS", "Of a key, where a request names none.  [default: 256]"),
    "pool_keys": ("N", "Runs pause while the pool holds so many keys.  [default: 10000]"),
    "certificates": ("DIR", "Your own ca.pem, server.crt and server.pem.  [default: test certificates]"),
    "applications": ("A,B", "With --certificates: the common names of Alice's and Bob's.  [default: alice,bob]"),
}


@with_groups(server=_SERVER, options=SCENARIO, deviation=DEVIATION)
def serve(
    state: Annotated[Path, option("state", "DIR", "Keeps the pool and the test certificates.")],
    server: Options,
    options: Options,
    deviation: Options,
    plan_file: PlanFile = None,
    as_json: Json = False,
) -> None:
    """Serve keys to applications, over ETSI GS QKD 014."""
    from sim.server import serving

    plan = chosen_plan({}, plan_file) if plan_file else None
    try:
        running = serving.serve(state, server.pop("port", 8443), **server, plan=plan, **options, **deviation)
    except serving.NoKeyError as error:
        keyless = error.plan
        data = {"format_version": 1, "ready": False, "plan": keyless.to_dict()}
        finish(as_json, lambda: data, lambda: [*heading(keyless), *no_key_lines(keyless, None)], success=False)
        return
    with running:
        write_out(
            to_json(_data(running), None) if as_json else "".join(printable(line) + "\n" for line in _lines(running))
        )
        running.wait()


def _data(server: "Server") -> dict[str, Any]:
    names = ("urls", "applications", "seed", "key_size", "stored_key_count")
    return (
        {"format_version": 1, "ready": True}
        | {name: getattr(server, name) for name in names}
        | {
            "certificates": str(server.certificates),
            "curl": server.curl_line(),
            "plan": server.plan.to_dict() if server.plan else None,
        }
    )


def _lines(server: "Server") -> Iterator[str]:
    if plan := server.plan:
        yield from heading(plan)
        pace = f", every {duration_text(plan.duration_seconds)}" if plan.event_rate else ""
        bits = f"{'about ' if plan.lengths else ''}{plan.net_key_length:,} bits"
        yield f"Runs       give {bits} each{pace}; length proved at soundness {up(plan.soundness)}"
        yield f"Seed       {server.seed}, so these are test keys and not secret"
    for party, url in server.urls.items():
        yield f"{party.capitalize():<11}{url}, for the application {server.applications[party]}"
    yield from ["", server.curl_line(), ""]
    yield f"The managers are ready, with {server.stored_key_count:,} keys of {server.key_size} bits. Ctrl-C stops them."
