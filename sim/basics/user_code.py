"""A user's classes and functions as they are now, with the constants that they read.

Their names do not say what they do: a constant may have been changed, or a notebook's cell run again. So they go to
other processes by value, and a campaign knows them by a digest of that value.
"""

import copyreg
import hashlib
import importlib
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

from sim.basics.errors import InputError
from sim.basics.release import PACKAGES
from sim.basics.values import flag, quoted

_Result = TypeVar("_Result")
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_CACHED_FUNCTION = type(cache(abs))
_BOOKKEEPING = ("__doc__", "__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl")
"""Attributes of a class that say nothing of what it does."""


def named_object(option: str, text: str) -> object:
    """Import what an option names, as MODULE:NAME or FILE.py:NAME. A module is looked for in this folder too."""
    place, _, name = text.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"{flag(option)} must be MODULE:NAME or FILE.py:NAME, got {quoted(text)}.")
    file = Path(place).resolve() if place.endswith(".py") else None
    folder, module_name = (str(file.parent), file.stem) if file else (str(Path.cwd()), place)
    if (file and not file.is_file()) or module_name.startswith("."):
        raise InputError(f"{flag(option)}: there is no file {place}.")
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):  # the user's module lacks one that it imports
            raise
        raise InputError(f"{flag(option)}: there is no module {quoted(module_name)} here or installed.") from None
    if file and Path(getattr(module, "__file__", None) or "").resolve() != file:
        raise InputError(f"{flag(option)}: another module is already called {module_name}; rename {place}.")
    if not hasattr(module, name):
        raise InputError(f"{flag(option)}: {place} defines no {name}.")
    return getattr(module, name)


def _is_users(module: str | None) -> bool:
    """Whether a module is a script, a notebook, or Python source that is neither ours nor an installed library."""
    if module == "__main__" or module not in sys.modules:
        return True
    file = vars(sys.modules[module]).get("__file__") or ""
    return file.endswith(".py") and not file.startswith(_LIBRARIES) and module.partition(".")[0] not in PACKAGES


class Parcel(Generic[_Result]):
    """A job for another process. There `pickle.loads(parcel.data)` runs it, and gives the bytes for `answer`.

    So whatever passes it on, such as a Dask scheduler, needs none of our code.
    """

    def __init__(self, job: Callable[[], _Result]) -> None:
        with io.BytesIO() as file, ExitStack() as stack:
            for name, module in list(sys.modules.items()):
                if isinstance(module, ModuleType) and module.__name__ == name and _is_users(name):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                packer = _Packer(file)
                packer.dump(_Call(job))
            except (pickle.PicklingError, TypeError, AttributeError) as error:
                raise InputError(f"your code cannot be sent to other processes ({error}); give workers=1.") from None
            self.data, self._classes = file.getvalue(), packer.classes

    def answer(self, data: bytes) -> _Result:
        """Unpickle the job's result. A user's class comes by name, as cloudpickle would overwrite the original."""
        classes = self._classes

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, name: str) -> type:
                return classes[name]

        result: _Result = Unpacker(io.BytesIO(data)).load()
        return result


class _Call:
    def __init__(self, job: Callable[[], object]) -> None:
        self.job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _run, (self.job,)


def _run(job: Callable[[], object]) -> bytes:
    with io.BytesIO() as file:
        _AnswerPacker(file).dump(job())
        return file.getvalue()


def _name_of_users_class(value: object) -> str | None:
    is_one = isinstance(value, type) and _is_users(value.__module__)
    return f"{value.__module__}.{value.__qualname__}" if is_one else None  # type: ignore[attr-defined]


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """A cloudpickle pickler that also takes the caches of functools, and notes the user's classes."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.classes: dict[str, type] = {}

    def reducer_override(self, value: Any) -> Any:
        if name := _name_of_users_class(value):
            self.classes[name] = value
        if isinstance(value, cached_property):
            return cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, _CACHED_FUNCTION) and (_is_users(value.__module__) or "<locals>" in value.__qualname__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class _AnswerPacker(_Packer):
    def persistent_id(self, value: object) -> str | None:
        return _name_of_users_class(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def digest(value: object) -> str:
    """A digest of an object's data, and of all the user's code and constants that it leads to.

    It is the same in every process with this version of Python. A library's code counts by its name alone.
    """
    hashed, waiting = hashlib.sha256(), [value]
    seen: dict[int, tuple[int, object]] = {}
    while waiting:
        value = waiting.pop()
        if isinstance(value, bytes):
            hashed.update(b"%d bytes %b" % (len(value), value))
        elif value is None or type(value) in (bool, int, float, complex, str):
            hashed.update(f"{value!r},".encode(errors="backslashreplace"))
        elif id(value) not in seen:
            seen[id(value)] = len(seen), value  # keeping the object stops its id from being reused
            parts = list(_parts(value))
            hashed.update(f"{type(value).__name__} of {len(parts)}:".encode())
            waiting += parts
        else:
            hashed.update(f"again {seen[id(value)][0]},".encode())
    return hashed.hexdigest()


def _parts(value: Any) -> Iterator[object]:
    """What an object is made of."""
    if type(value) in (list, tuple):
        yield from value
    elif type(value) in (set, frozenset):
        yield from sorted(map(digest, value))
    elif type(value) is dict:
        yield from (part for item in value.items() for part in item)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if _is_users(value.__name__):
            yield {name: member for name, member in vars(value).items() if not name.startswith("__")}
    elif isinstance(value, type | FunctionType) and not _is_users(value.__module__):
        yield from (value.__qualname__, getattr(value, "__wrapped__", None))
    elif isinstance(value, type):
        yield from (value.__name__, value.__bases__)
        yield {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
    elif isinstance(value, FunctionType):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        yield {name: value.__globals__[name] for name in _names_in(value.__code__) if name in value.__globals__}
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # it is empty
                yield cell.cell_contents
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    else:
        yield from _parts_of_instance(value)


def _parts_of_instance(value: Any) -> Iterator[object]:
    if isinstance(value, property | cached_property):
        yield value.fget if isinstance(value, property) else value.func
    elif hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):  # as for staticmethod, cache and njit
        yield value.__wrapped__
    else:
        with suppress(TypeError, pickle.PicklingError):  # such as an open file, which then counts by its type
            reduce = copyreg.dispatch_table.get(type(value))
            reduced = reduce(value) if reduce else value.__reduce_ex__(4)
            yield from (list(part) if isinstance(part, Iterator) else part for part in reduced)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
