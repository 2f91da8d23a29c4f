"""Two neighbouring ports, the thread that answers on them, and the limits on its connections."""

import asyncio
import logging
import socket
import ssl
import sys
import threading
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress

from aiohttp import web

from sim.basics.errors import InputError
from sim.protocol.tcp import Address, reserve_port

MAX_CONNECTIONS = 512
IDLE_SECONDS = 30.0
_OTHER_FILES = 96
"""Open files that are kept free for the pool, the runs, and lines that are being closed."""
_ATTEMPTS = 20
_UNHEARD = logging.Logger("diqkd.http", logging.CRITICAL)
"""Takes aiohttp's complaints about what is not HTTP. The caller gets those."""


def reserve_ports(host: str, port: int) -> list[socket.socket]:
    """Bind this port and the next. With 0, any two neighbours that are free."""
    for attempts_left in reversed(range(1 if port else _ATTEMPTS)):
        first = reserve_port(Address(host, port))
        try:
            return [first, reserve_port(Address(host, min(first.getsockname()[1] + 1, 65535)))]
        except InputError:
            first.close()
            if not attempts_left:
                raise
    raise AssertionError


def most_connections() -> int:
    """The limit for both managers together: `MAX_CONNECTIONS`, or fewer under a low limit on open files."""
    if sys.platform != "win32":
        import resource

        if (open_files := resource.getrlimit(resource.RLIMIT_NOFILE)[0]) != resource.RLIM_INFINITY:
            return max(4, min(MAX_CONNECTIONS, open_files - _OTHER_FILES))
    return MAX_CONNECTIONS


class _Connections:
    """The open connections, the longest idle first. A connection is idle since its last answer, or since it began."""

    def __init__(self) -> None:
        self._most = most_connections()
        self._lines: dict[int, tuple[socket.socket, float]] = {}

    def add(self, line: socket.socket) -> None:
        """At the limit the longest idle one makes room, so that idle callers cannot shut others out."""
        self._lines.pop(line.fileno(), None)
        self.hang_up_on_idle(keep=self._most - 1)
        self._lines[line.fileno()] = line, time.monotonic()

    async def note_answer(self, request: web.Request, _: web.StreamResponse) -> None:
        line = request.get_extra_info("socket")
        if line and (known := self._lines.pop(line.fileno(), None)):
            self._lines[line.fileno()] = known[0], time.monotonic()

    def hang_up_on_idle(self, keep: int = MAX_CONNECTIONS) -> None:
        """Hang up on the connections that have timed out, and on further ones until at most `keep` are left."""
        self._lines = {number: entry for number, entry in self._lines.items() if entry[0].fileno() == number}
        for number, (line, idle_since) in list(self._lines.items()):
            if len(self._lines) <= keep and time.monotonic() - idle_since < IDLE_SECONDS:
                break
            del self._lines[number]
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)  # asyncio then sees the end of the line, and closes it


class Listener:
    def __init__(self, apps: Sequence[web.Application], ports: Sequence[socket.socket], tls: ssl.SSLContext) -> None:
        self._loop, self._tls, self._connections = asyncio.new_event_loop(), tls, _Connections()
        for app in apps:
            app.on_response_prepare.append(self._connections.note_answer)
        self._runners = [web.AppRunner(app, access_log=None, logger=_UNHEARD, shutdown_timeout=1) for app in apps]
        self._tasks: set[asyncio.Task[None]] = set()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(ports), self._loop).result()

    async def _start(self, ports: Sequence[socket.socket]) -> None:
        for runner, port in zip(self._runners, ports, strict=True):
            await runner.setup()
            port.listen(MAX_CONNECTIONS)
            port.setblocking(False)
            self._begin(self._accept(runner, port))
        self._begin(self._time_out())

    def _begin(self, work: Coroutine[None, None, None]) -> None:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _accept(self, runner: web.AppRunner, port: socket.socket) -> None:
        """One caller at a time, as asyncio's own servers accept without any limit."""
        while True:
            try:
                line, _ = await self._loop.sock_accept(port)
            except OSError:  # the caller has gone again, or something else has taken all open files
                await asyncio.sleep(0.1)
                continue
            self._connections.add(line)
            self._begin(self._shake_hands(runner, line))
            await asyncio.sleep(0)  # so that a line that made room is closed

    async def _shake_hands(self, runner: web.AppRunner, line: socket.socket) -> None:
        assert runner.server
        with suppress(OSError):  # a wrong certificate, or no TLS at all
            await self._loop.connect_accepted_socket(runner.server, line, ssl=self._tls, ssl_shutdown_timeout=1)

    async def _time_out(self) -> None:
        while True:
            await asyncio.sleep(IDLE_SECONDS / 30)
            self._connections.hang_up_on_idle()

    async def _stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for runner in self._runners:
            await runner.cleanup()
        self._connections.hang_up_on_idle(keep=0)
        await asyncio.sleep(0.01)  # so that those lines are closed

    def close(self) -> None:
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result(10)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
