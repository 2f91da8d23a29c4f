"""Find the other site, and carry messages to and from it over TCP."""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from sim.basics import values
from sim.basics.errors import InputError
from sim.protocol.mailbox import LinkError, Mailbox, Packet
from sim.protocol.transcript import Kind
from sim.protocol.wire import PREAMBLE, Limit, Parser, header_of

_PIECE = 1 << 16
"""Bytes. A line that cannot carry so many within the timeout counts as silent."""
_RETRY_SECONDS = 0.2
_log = logging.getLogger(__name__)


class RefusedError(LinkError):
    """An authentication tag was wrong, here or at the other site."""

    abort_reason = "authentication"


class ObjectionError(InputError):
    """The rounds have failed the gate at the other site."""


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, option: str, text: object) -> "Address":
        """
        >>> Address.parse("listen", 7000), Address.parse("connect", "[::1]:7000")
        (Address(host='127.0.0.1', port=7000), Address(host='::1', port=7000))
        """
        host, _, port = str(text).strip().rpartition(":")
        listening = option == "listen"
        is_number = port.isascii() and port.isdecimal() and len(port) <= 5
        lowest_port = 0 if listening else 1
        if not (is_number and lowest_port <= int(port) <= 65535 and (host or listening)):
            form = "[HOST:]PORT" if listening else "HOST:PORT"
            raise InputError(f"--{option} must be {form}, with a port up to 65535, got {values.quoted(text)}.")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@contextmanager
def _refusing(action: str, address: Address) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot {action} {address}: {reason}; choose another port or host.") from None


def reserve_port(address: Address) -> socket.socket:
    """Bind at once, so that a port in use is refused before a long log is read."""
    with _refusing("listen on", address):
        family, _, _, _, place = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)[0]
        server = socket.socket(family)
        try:
            if not hasattr(socket, "SO_EXCLUSIVEADDRUSE"):  # on Windows this would let two programs share a port
                server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            server.bind(place)
        except OSError:
            server.close()
            raise
    return server


def accept(server: socket.socket, patience: float | None) -> socket.socket:
    """The first caller. The port is closed after that."""
    address = Address(*server.getsockname()[:2])
    with server:
        with _refusing("listen on", address):
            server.listen(1)
        _log.info(f"Listening on {address}.")
        server.settimeout(patience)
        try:
            line, caller = server.accept()
        except TimeoutError:
            raise LinkError(f"nobody connected to {address} within {patience:g} s") from None
    _log.info(f"Connected with {Address(*caller[:2])}.")
    return line


def connect(address: Address, patience: float) -> socket.socket:
    """Try until the listener is there."""
    with _refusing("find", address):
        socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    _log.info(f"Waiting up to {patience:g} s for a listener at {address}.")
    deadline, reason = time.monotonic() + patience, "no answer"
    while (left := deadline - time.monotonic()) > 0:
        try:
            line = socket.create_connection((address.host, address.port), left)
        except OSError as error:
            reason = error.strerror or reason
            time.sleep(_RETRY_SECONDS)
            continue
        if line.getsockname() != line.getpeername():  # on loopback, TCP can connect a port to itself
            _log.info(f"Connected with {address}.")
            return line
        line.close()
    raise LinkError(
        f"nobody listened at {address} within {patience:g} s ({reason}); start the listener, or raise --timeout"
    )


class Connection:
    """A thread puts what arrives into `inbox`. `sent` and `heard` list all messages in their order on the line."""

    def __init__(self, line: socket.socket, limits: dict[Kind, Limit], patience: float) -> None:
        self.inbox = Mailbox(patience)
        self.sent: list[Packet] = []
        self.heard: list[Packet] = []
        self._line, self._lock = line, threading.Lock()
        self._reader = threading.Thread(target=self._listen, args=(Parser(self._read, limits),), daemon=True)
        line.settimeout(patience)
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def __enter__(self) -> "Connection":
        self._reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._line.shutdown(socket.SHUT_RDWR)
        self._reader.join()
        self._line.close()

    def send(self, packet: Packet) -> None:
        data = packet.bits.data.data
        with self._lock:
            head = header_of(packet) if self.sent else PREAMBLE + header_of(packet)
            self.sent.append(packet)
            try:
                self._line.sendall(head + data[:_PIECE])
                for start in range(_PIECE, len(data), _PIECE):
                    self._line.sendall(data[start : start + _PIECE])
            except OSError as error:
                reason = error.strerror or "the other side stopped reading"
                raise LinkError(f"the line broke while the {packet.kind} was sent: {reason}") from None

    def _listen(self, parser: Parser) -> None:
        try:
            parser.preamble()
            while (packet := parser.packet()).kind != Kind.REFUSAL:
                if packet.kind == Kind.OBJECTION:
                    raise ObjectionError("the other side refuses these rounds, and its own output names the check.")
                self.heard.append(packet)
                self.inbox.put(packet)
            raise RefusedError("the other side found a wrong authentication tag")
        except Exception as failure:  # it is raised again where a message is awaited
            self.inbox.close(failure)

    def _read(self, count: int) -> bytearray:
        data, done = bytearray(count), 0
        while done < count:
            end = min(done + _PIECE, count)
            while done < end:
                done += self._receive_into(memoryview(data)[done:end])
            self.inbox.note_progress()
        return data

    def _receive_into(self, space: memoryview) -> int:
        try:
            if count := self._line.recv_into(space):
                return count
        except TimeoutError as error:
            if error.errno is None:  # silence is a fault only while a message is due, and the inbox knows when
                return 0
        except OSError as error:
            raise LinkError(f"the line broke: {error.strerror}") from None
        raise LinkError("the other side hung up before the end; its own output may say why")
