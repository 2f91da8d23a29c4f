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
                {
                    "name": key.replace("_", "-"),
                    "default": parameter.default if parameter.default_text[0].isdigit() else None,
                    "unset": parameter.default_text,
                    "unit": parameter.unit,
                    "help": parameter.help,
                    "pair": parameter.pair,
                }
                for key, parameter in source.parameters().items()
            ],
            "settings": list(source.settings),
        }
        for name, source in built_in().items()
    ]
    data = {"format_version": 1, "presets": presets, "sources": sources}
    finish(as_json, lambda: data, lambda: _lines(presets, sources))


def _lines(presets: list[dict[str, Any]], sources: list[dict[str, Any]]) -> Iterator[str]:
    rows = [["--device", "S", "QBER", "rounds a second", "from"]]
    for preset in presets:
        event_rate = str(preset["event_rate"] or "")
        rows.append([preset["name"], f"{preset['chsh']:.5g}", f"{preset['qber']:.2%}", event_rate, preset["origin"]])
    yield from aligned(rows, "<<>><")
    for source in sources:
        yield from ["", f"--source {source['name']}: {source['help']}"]
        rows = [["--set", "default", "unit", "meaning"]]
        for parameter in source["parameters"]:
            pair = f" One value, or {parameter['pair']}." if parameter["pair"] else ""
            rows.append([parameter["name"], parameter["unset"], parameter["unit"], parameter["help"] + pair])
        yield from ("  " + line for line in aligned(rows, "<<<<"))
        if source["settings"]:
            yield f"  The planner chooses: {', '.join(source['settings'])}."
