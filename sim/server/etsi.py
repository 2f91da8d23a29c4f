"""The requests of ETSI GS QKD 014 V1.1.1, clause 6, with their limits. The quoted messages are fixed there."""

import re
from collections.abc import Collection
from typing import Any

from sim.basics import values
from sim.basics.files import parse_json

MAX_KEYS = 1000
"""The most keys in one request."""
MIN_SIZE, MAX_SIZE = 8, 65_536
MAX_BODY_BYTES = 1 << 18

NOT_WHOLE_BYTES = "size shall be a multiple of 8"
NOT_SUPPORTED = "not all extension_mandatory parameters are supported"
NOT_FOUND = "one or more keys specified are not found on KME"
UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")

Fields = dict[str, Any]


class BadRequestError(Exception):
    """Gets the status 400."""


def of_query(pairs: list[tuple[str, str]]) -> Fields:
    """The parameters of a GET query, as the fields of the POST body that would say the same."""
    if len(query := dict(pairs)) < len(pairs):
        raise BadRequestError("a parameter is given twice; ask for several keys by their IDs with POST")
    _check_names(query, ("number", "size", "key_ID"))
    fields: Fields = {name: int(text) if re.fullmatch(r"[0-9]{1,18}", text) else text for name, text in query.items()}
    return {"key_IDs": [{"key_ID": fields.pop("key_ID")}], **fields} if "key_ID" in fields else fields


def of_body(body: bytes) -> Fields:
    try:
        fields = parse_json(body.decode()) if body.strip() else {}
    except ValueError as error:
        raise BadRequestError(f"the body is not valid JSON: {str(error)[:100]}") from None
    if not isinstance(fields, dict):
        raise BadRequestError("the body must be a JSON object")
    return {name: value for name, value in fields.items() if value is not None}


def key_request(fields: Fields, default_size: int) -> tuple[int, int]:
    """The number of keys, and their size in bits."""
    _check_names(fields, ("number", "size", "additional_slave_SAE_IDs", "extension_mandatory", "extension_optional"))
    number, size = _whole(fields, "number", 1, 1, MAX_KEYS), fields.get("size", default_size)
    if type(size) is int and size > 0 and size % 8:
        raise BadRequestError(NOT_WHOLE_BYTES)
    if fields.get("additional_slave_SAE_IDs", []) != []:
        raise BadRequestError("additional_slave_SAE_IDs must be empty, as max_SAE_ID_count is 0")
    _extensions(fields, "extension_optional")
    if any(_extensions(fields, "extension_mandatory")):
        raise BadRequestError(NOT_SUPPORTED)
    return number, _whole(fields, "size", default_size, MIN_SIZE, MAX_SIZE)


def key_ids(fields: Fields) -> list[str]:
    _check_names(fields, ("key_IDs", "key_IDs_extension"))
    entries = fields.get("key_IDs")
    if not isinstance(entries, list) or not 1 <= len(entries) <= MAX_KEYS:
        raise BadRequestError(f'key_IDs must list from 1 to {MAX_KEYS} objects {{"key_ID": UUID}}')
    names = [entry.get("key_ID") if isinstance(entry, dict) else None for entry in entries]
    ids = [name.lower() for name in names if isinstance(name, str) and UUID.fullmatch(name.lower())]
    if len(ids) < len(entries):
        raise BadRequestError("each key_ID must be a UUID")
    if len(set(ids)) < len(ids):
        raise BadRequestError("a key_ID is given twice")
    return ids


def _check_names(fields: Fields, known: Collection[str]) -> None:
    if unknown := fields.keys() - set(known):
        name = values.quoted(min(unknown))
        raise BadRequestError(f"{name} is not a parameter of this request; it takes {', '.join(known)}")


def _whole(fields: Fields, name: str, default: int, low: int, high: int) -> int:
    value = fields.get(name, default)
    if type(value) is not int or not low <= value <= high:
        raise BadRequestError(f"{name} must be a whole number from {low} to {high}")
    return value


def _extensions(fields: Fields, name: str) -> list[Fields]:
    """An array of objects. Some clients send one object alone."""
    given = fields.get(name, [])
    extensions = [given] if isinstance(given, dict) else given
    if not isinstance(extensions, list) or not all(isinstance(extension, dict) for extension in extensions):
        raise BadRequestError(f"{name} must be an array of objects")
    return extensions
