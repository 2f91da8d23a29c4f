"""Two neighbouring ports, and the thread that answers on them."""

import asyncio
import logging
import socket
import ssl
import threading
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web

from sim.basics.errors import InputError
from sim.protocol.tcp import Address, reserve_port

_ATTEMPTS = 20
_UNHEARD = logging.Logger("diqkd.http", logging.CRITICAL)
"""Takes aiohttp's complaints about what is not HTTP. The caller gets those."""


def reserve_ports(host: str, port: int) -> list[socket.socket]:
    """This one and the next. With 0, any two that are free."""
    for attempts_left in reversed(range(1 if port else _ATTEMPTS)):
        first = reserve_port(Address(host, port))
        try:
            return [first, reserve_port(Address(host, min(first.getsockname()[1] + 1, 65535)))]
        except InputError:
            first.close()
            if not attempts_left:
                raise
    raise AssertionError


class Listener:
    def __init__(self, apps: Sequence[web.Application], ports: Sequence[socket.socket], tls: ssl.SSLContext) -> None:
        self._loop = asyncio.new_event_loop()
        self._runners = [web.AppRunner(app, access_log=None, logger=_UNHEARD, shutdown_timeout=1) for app in apps]
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(ports, tls), self._loop).result()

    async def _start(self, ports: Sequence[socket.socket], tls: ssl.SSLContext) -> None:
        for runner, port in zip(self._runners, ports, strict=True):
            await runner.setup()
            await web.SockSite(runner, port, ssl_context=tls).start()

    def close(self) -> None:
        for runner in self._runners:
            with suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(runner.cleanup(), self._loop).result(5)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
