"""`diqkd devices`."""

import inspect
from collections.abc import Iterator
from typing import Any

from sim.cli.options import Json
from sim.cli.output import aligned, finish


def devices(as_json: Json = False) -> None:
    """List the presets of --device, and the sources of --source with their parameters."""
    from sim.devices.models import PRESETS
    from sim.devices.sources import built_in

    presets = [{"name": name, "chsh": chsh, "qber": qber} for name, (chsh, qber) in PRESETS.items()]
    sources = [
        {
            "name": name,
            "help": inspect.cleandoc(source.__doc__ or "").partition("\n")[0],
            "parameters": [
                {"name": key.replace("_", "-")}
                | {field: getattr(own, field) for field in ("unit", "default", "help", "per_party")}
                for key, own in source.parameters().items()
            ],
            "settings": list(source.settings),
        }
        for name, source in built_in().items()
    ]
    data = {"format_version": 1, "presets": presets, "sources": sources}
    finish(as_json, lambda: data, lambda: _lines(presets, sources))


def _lines(presets: list[dict[str, Any]], sources: list[dict[str, Any]]) -> Iterator[str]:
    rows = [[own["name"], f"{own['chsh']:.4g}", f"{own['qber']:.2%}"] for own in presets]
    yield from aligned([["--device", "S", "QBER"], *rows], "<<>")
    for source in sources:
        yield from ["", f"--source {source['name']}: {source['help']}"]
        rows = [["--set", "default", "unit", "meaning"]]
        for own in source["parameters"]:
            default = "needed" if own["default"] is None else f"{own['default']:g}"
            pair = " One value, or Alice's,Bob's." if own["per_party"] else ""
            rows.append([own["name"], default, own["unit"], own["help"] + pair])
        yield from ("  " + line for line in aligned(rows, "<<<<"))
        if source["settings"]:
            yield f"  The planner chooses: {', '.join(source['settings'])}."
