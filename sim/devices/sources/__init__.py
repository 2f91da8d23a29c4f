"""The built-in sources. Each subclass of `Source` that has a name in a file of this folder is one."""

import importlib
import pkgutil
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from sim.devices.base import MISSED
from sim.devices.source import Source
from sim.devices.sources.photonic import Photonic
from sim.devices.table import TableDevice


@cache
def built_in() -> dict[str, type[Source]]:
    modules = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    classes = [member for module in modules for member in vars(module).values() if isinstance(member, type)]
    return {kind.name: kind for kind in classes if issubclass(kind, Source) and hasattr(kind, "name")}


def settings_lines(record: Mapping[str, Any], used: Sequence[int]) -> Iterator[str]:
    """What to dial in, from a plan's `device.settings`. Its source may be a user's, which is not known here."""
    return built_in().get(record["source"], Source).settings_lines(record, used)


def source_of(device: TableDevice) -> Source | None:
    """The source behind a device, if it has one that is known here."""
    record = device.settings or {}
    if isinstance(device.source, Source) or (kind := built_in().get(record.get("source", ""))) is None:
        return device.source  # type: ignore[no-any-return]
    return kind(**{name: record[name] for name in kind.parameters() if name in record})


def is_lossy(record: Mapping[str, Any] | None) -> bool:
    """`Source.is_lossy`, from a plan's `device.settings`."""
    return record is not None and "efficiency" in record and not built_in().get(record["source"], Source).heralded


def missed_bit(device: TableDevice) -> int:
    """The bit that a missed detection counts as: that of the device's source, or else 0."""
    kind = built_in().get((device.settings or {}).get("source", ""))
    return kind.bit_of_pattern[MISSED] if kind and issubclass(kind, Photonic) else 0
