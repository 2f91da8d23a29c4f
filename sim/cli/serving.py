"""`diqkd serve`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from sim.basics.files import to_json
from sim.basics.rounding import up
from sim.basics.views import printable
from sim.cli.options import Json, Options, PlanFile, chosen_plan, option, with_groups
from sim.cli.output import finish, write_out
from sim.planning.options import DeviationOptions, ScenarioOptions, ServerOptions
from sim.planning.pace import duration_text

if TYPE_CHECKING:
    from sim.server.serving import Server


@with_groups(server=ServerOptions, options=ScenarioOptions, deviation=DeviationOptions)
def serve(
    state: Annotated[Path, option("state", "DIR", "Keeps the pool and the test certificates.")],
    server: Options,
    options: Options,
    deviation: Options,
    port: Annotated[
        str, option("port", "N", "Alice's manager listens here and Bob's on N + 1; 0 takes any two.  [default: 8443]")
    ] = "8443",
    plan_file: PlanFile = None,
    as_json: Json = False,
) -> None:
    """Serve keys to applications, over ETSI GS QKD 014."""
    from sim.server import serving

    plan = chosen_plan({}, plan_file) if plan_file else None
    try:
        running = serving.serve(state, port, **server, plan=plan, **options, **deviation)
    except serving.NoKeyError as error:
        keyless = error.plan
        data = {"format_version": 1, "ready": False, "plan": keyless.to_dict()}
        finish(as_json, lambda: data, keyless.lines, success=False)
        return
    with running:
        write_out(
            to_json(_data(running), None) if as_json else "".join(printable(line) + "\n" for line in _lines(running))
        )
        running.wait()


def _data(server: "Server") -> dict[str, Any]:
    return {
        "format_version": 1,
        "ready": True,
        "urls": server.urls,
        "applications": server.applications,
        "seed": server.seed,
        "key_size": server.key_size,
        "stored_key_count": server.stored_key_count,
        "certificates": str(server.certificates),
        "curl": server.curl_line(),
        "plan": server.plan.to_dict() if server.plan else None,
    }


def _lines(server: "Server") -> Iterator[str]:
    from sim.planning.plan_text import heading

    if plan := server.plan:
        yield from heading(plan)
        pace = f", every {duration_text(plan.duration_seconds)}" if plan.event_rate else ""
        bits = f"{plan.net_key_length:,} bits each ({plan.forecast.key_status})"
        yield f"Runs       give {bits}{pace}, at soundness {up(plan.soundness)}"
        yield f"Seed       {server.seed}, so these are test keys and not secret"
    for party, url in server.urls.items():
        yield f"{party.capitalize():<11}{url}, for the application {server.applications[party]}"
    own = f"Call them with each application's own certificate, from the authority in {server.certificates / 'ca.pem'}."
    yield from ["", server.curl_line() or own, ""]
    yield f"The managers are ready, with {server.stored_key_count:,} keys of {server.key_size} bits. Ctrl-C stops them."
