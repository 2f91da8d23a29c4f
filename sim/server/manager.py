"""One party's key manager: the three routes of ETSI GS QKD 014, for that party's application alone."""

import asyncio
import base64
import logging
import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from aiohttp import web

from sim.basics import values
from sim.protocol.transcript import other_party
from sim.server import etsi
from sim.server.pool import ExhaustedError, Key, NotTheSlaveError, Pool, TooFewKeysError, UnknownKeyError
from sim.server.sealed import DamagedPoolError

_ROUTES = {"status": ("GET",), "enc_keys": ("GET", "POST"), "dec_keys": ("GET", "POST")}
_log = logging.getLogger(__name__)


class UnauthorizedError(Exception):
    """Gets the status 401."""


class RequestQueue:
    """Requests for keys that arrive in one turn of the event loop go to the pool together."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._waiting: dict[asyncio.Future[list[Key]], Callable[[], list[Key]]] = {}

    def ask(self, request: Callable[[], list[Key]]) -> asyncio.Future[list[Key]]:
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._serve)
        future = loop.create_future()
        self._waiting[future] = request
        return future

    def _serve(self) -> None:
        waiting = {future: request for future, request in self._waiting.items() if not future.cancelled()}
        self._waiting = {}
        answers: Sequence[list[Key] | Exception]
        try:
            answers = self._pool.together(list(waiting.values()))
        except Exception as failure:  # nothing was committed, and each caller hears of it
            answers = [failure] * len(waiting)
        for future, answer in zip(waiting, answers, strict=True):
            if isinstance(answer, Exception):
                future.set_exception(answer)
            else:
                future.set_result(answer)


@dataclass(frozen=True, kw_only=True)
class Manager:
    party: str
    applications: dict[str, str]
    """By party, the SAE ID, which is the common name of its certificate."""
    pool: Pool
    queue: RequestQueue
    key_size: int
    max_key_count: int
    refilled_to: int | None
    """The keys of `key_size` at which the runs that refill the pool pause. None if no runs do."""

    @property
    def _other(self) -> str:
        return other_party(self.party)

    def application(self) -> web.Application:
        app = web.Application(client_max_size=etsi.MAX_BODY_BYTES, handler_args={"auto_decompress": False})
        app.router.add_route("*", "/{path:[\\s\\S]*}", self._handle)
        return app

    async def _handle(self, request: web.Request) -> web.Response:
        """The standard knows the errors 400, 401 and 503 only."""
        try:
            return web.json_response(await self._answer(request), headers={"Cache-Control": "no-store"})
        except etsi.BadRequestError as error:
            status, message = 400, str(error)
        except UnknownKeyError:
            status, message = 400, etsi.NOT_FOUND
        except UnauthorizedError as error:
            status, message = 401, str(error)
        except NotTheSlaveError:
            status, message = 401, "the caller is not the slave of every one of these keys"
        except ExhaustedError as error:
            status, message = 503, str(error)
        except DamagedPoolError:  # the server now stops, and says why
            status, message = 503, "key data access error"
        except (sqlite3.Error, OSError) as error:
            _log.warning(f"The pool could not be read or written: {error}.")
            status, message = 503, "key data access error"
        return web.json_response({"message": message}, status=status)

    async def _answer(self, request: web.Request) -> dict[str, Any]:
        own, other = self.applications[self.party], self.applications[self._other]
        if _common_names(request) != [own]:
            raise UnauthorizedError(f"this key manager serves the application {own} alone")
        named, route = _route(request)
        if named == own and route == "dec_keys":
            # Clause 5.4 demands 401 for keys whose slave the caller is not. Otherwise only the path is wrong.
            self.pool.check_slave(self.party, etsi.key_ids(await _fields(request)))
        if named != other:
            raise etsi.BadRequestError(f"the path must name the other application, {other}, not {values.quoted(named)}")
        if route == "status":
            return self._status()
        fields = await _fields(request)
        if route == "dec_keys":
            return _container(await self.queue.ask(partial(self.pool.give_slave, self.party, etsi.key_ids(fields))))
        number, size = etsi.key_request(fields, self.key_size)
        try:
            return _container(await self.queue.ask(partial(self.pool.give_master, self.party, number, size // 8)))
        except TooFewKeysError as shortage:
            raise self._with_remedy(shortage, number, size) from None

    def _with_remedy(self, shortage: TooFewKeysError, number: int, size: int) -> Exception:
        """The error for a shortage, with advice. Waiting helps only if runs will refill the pool that far."""
        if self.refilled_to is None:
            return ExhaustedError(f"{shortage}, and no runs refill it; start the server with further --keys")
        if number * size <= self.refilled_to * self.key_size:
            return ExhaustedError(f"{shortage}; ask again later")
        return etsi.BadRequestError(
            f"{shortage}, and will never be refilled for a request of {number * size:,} bits; ask for at most "
            f"{self.refilled_to * self.key_size:,} bits at once, or start the server with "
            f"--pool-keys {-(-number * size // self.key_size)}"
        )

    def _status(self) -> dict[str, Any]:
        stored = 8 * self.pool.totals().stock_bytes // self.key_size
        return {
            "source_KME_ID": f"kme-{self.party}",
            "target_KME_ID": f"kme-{self._other}",
            "master_SAE_ID": self.applications[self.party],
            "slave_SAE_ID": self.applications[self._other],
            "key_size": self.key_size,
            "stored_key_count": stored,
            "max_key_count": max(self.max_key_count, stored),
            "max_key_per_request": etsi.MAX_KEYS,
            "max_key_size": etsi.MAX_SIZE,
            "min_key_size": etsi.MIN_SIZE,
            "max_SAE_ID_count": 0,
        }


def _common_names(request: web.Request) -> list[str]:
    """The common names in the caller's certificate, which TLS has verified."""
    certificate = request.get_extra_info("peercert") or {}
    return [value for part in certificate.get("subject", ()) for name, value in part if name == "commonName"]


def _route(request: web.Request) -> tuple[str, str]:
    """The application that the path names, and what is asked."""
    parts = request.rel_url.parts
    if len(parts) != 6 or parts[1:4] != ("api", "v1", "keys") or request.method not in _ROUTES.get(parts[5], ()):
        raise etsi.BadRequestError(
            "the routes are GET /api/v1/keys/{SAE_ID}/status, and GET or POST …/enc_keys and …/dec_keys"
        )
    return parts[4], parts[5]


async def _fields(request: web.Request) -> etsi.Fields:
    misplaced = bool(request.query) if request.method == "POST" else request.can_read_body
    if misplaced:
        raise etsi.BadRequestError("GET takes its parameters in the query, and POST in the body")
    if request.method == "GET":
        return etsi.of_query(list(request.query.items()))
    try:
        return etsi.of_body(await request.read())
    except web.HTTPRequestEntityTooLarge:
        raise etsi.BadRequestError(f"the body may have at most {etsi.MAX_BODY_BYTES} bytes") from None
    except (ConnectionError, web.RequestPayloadError):
        raise etsi.BadRequestError("the body did not arrive whole") from None


def _container(keys: list[Key]) -> dict[str, Any]:
    return {
        "keys": [
            {"key_ID": key.key_id, "key": base64.b64encode(key.data).decode(), "key_extension": vars(key.provenance)}
            for key in keys
        ]
    }
