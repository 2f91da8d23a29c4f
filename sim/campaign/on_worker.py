"""What a Dask worker runs first.

This file travels as text. Bytecode would crash another version of Python, and a name would fail where this package is
missing or older. So it may use the standard library alone.
"""

import importlib
import pickle
import sys
from typing import Any


def call(python: str, release: str, pickled: bytes | None) -> tuple[str | None, Any]:
    """What is wrong with this worker, or else the result of the pickled call, which stays bytes until then."""
    if (own := f"{sys.version_info.major}.{sys.version_info.minor}") != python:
        return f"runs Python {own}, and this is Python {python}", None
    try:
        own = importlib.import_module("sim.basics.release").release()
    except ImportError as error:
        lacks = error.name is None or not error.name.startswith("sim.")
        return ("lacks diqkd-sim" if lacks else "has another release of diqkd-sim"), None
    if own != release:
        return f"has another release of diqkd-sim ({own}, and this is {release})", None
    if pickled is None:
        return None, None
    try:
        function, job = pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        return f"lacks code that this campaign needs ({error})", None
    return None, function(job)
