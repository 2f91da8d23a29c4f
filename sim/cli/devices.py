"""`diqkd devices`."""

import inspect
from collections.abc import Iterator
from typing import Any

from sim.basics.views import aligned
from sim.cli.options import Json, with_groups
from sim.cli.output import finish


@with_groups()
def devices(as_json: Json = False) -> None:
    """List published experiments, and physical models of a device."""
    from sim.devices.models import PRESETS
    from sim.devices.sources import built_in

    presets = [{"name": name} | preset._asdict() for name, preset in PRESETS.items()]
    sources = [
        {
            "name": name,
            "help": inspect.cleandoc(source.__doc__ or "").partition("\n")[0],
            "parameters": [
                {"name": key.replace("_", "-")}
                | {"default": own.default if own.default_text[0].isdigit() else None, "unset": own.default_text}
                | {field: getattr(own, field) for field in ("unit", "help", "pair")}
                for key, own in source.parameters().items()
            ],
            "settings": list(source.settings),
        }
        for name, source in built_in().items()
    ]
    data = {"format_version": 1, "presets": presets, "sources": sources}
    finish(as_json, lambda: data, lambda: _lines(presets, sources))


def _lines(presets: list[dict[str, Any]], sources: list[dict[str, Any]]) -> Iterator[str]:
    rows = [["--device", "S", "QBER", "rounds a second", "from"]]
    for own in presets:
        rows.append(
            [own["name"], f"{own['chsh']:.5g}", f"{own['qber']:.2%}", str(own["event_rate"] or ""), own["origin"]]
        )
    yield from aligned(rows, "<<>><")
    for source in sources:
        yield from ["", f"--source {source['name']}: {source['help']}"]
        rows = [["--set", "default", "unit", "meaning"]]
        for own in source["parameters"]:
            pair = f" One value, or {own['pair']}." if own["pair"] else ""
            rows.append([own["name"], own["unset"], own["unit"], own["help"] + pair])
        yield from ("  " + line for line in aligned(rows, "<<<<"))
        if source["settings"]:
            yield f"  The planner chooses: {', '.join(source['settings'])}."
