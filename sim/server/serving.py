"""Start both key managers, and what feeds them."""

import os
import secrets
import shlex
import sqlite3
import threading
from concurrent.futures import Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from subprocess import list2cmdline
from typing import Any, Unpack
from urllib.parse import quote

from sim import scenarios
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.options import declared, defaults, listing_options, parsed, part
from sim.basics.writing import check_writable
from sim.planning.deviation import Deviation
from sim.planning.footprint import check_fits
from sim.planning.options import DeviationOptions, PaceOptions, ServeOptions, ServerOptions
from sim.planning.plan import Plan
from sim.protocol.tcp import Address
from sim.protocol.transcript import ALICE, BOB, PARTIES
from sim.server import etsi
from sim.server.certificates import MAX_NAME_BYTES, WILDCARDS, curl_options, make_test_certificates, tls_settings
from sim.server.folders import StoredKey, read_folders, take_in
from sim.server.pool import Pool
from sim.server.supply import Supply

POOL_NAME = "pool.sqlite"


class NoKeyError(InputError):
    def __init__(self, plan: Plan) -> None:
        super().__init__("this scenario gives no key, so there is nothing to serve; `diqkd plan` says why.")
        self.plan = plan


@dataclass(frozen=True, kw_only=True)
class Server:
    """Running, until it is closed or its `with` block ends."""

    urls: dict[str, str]
    """By party."""
    applications: dict[str, str]
    certificates: Path
    plan: Plan | None
    """The plan that refills the pool; None if only stored keys are served."""
    seed: int | None
    """The seed of the runs that refill the pool; None if there are none."""
    key_size: int
    _pool: Pool
    _failure: Future[None]
    _stack: ExitStack

    @property
    def stored_key_count(self) -> int:
        return 8 * self._pool.totals().stock_bytes // self.key_size

    def curl_line(self) -> str | None:
        """A curl command that fetches a key for Alice; None if her certificate and key are not with the server's."""
        windows = os.name == "nt"
        if not (options := curl_options(self.certificates, self.applications[ALICE], windows=windows)):
            return None
        url = f"{self.urls[ALICE]}/api/v1/keys/{quote(self.applications[BOB], safe='')}/enc_keys"
        words = ["--noproxy", "*", *options, url]
        return list2cmdline(["curl.exe", *words]) if windows else shlex.join(["curl", *words])

    def wait(self) -> None:
        """Block for ever, unless the runs in the background fail or the pool is found damaged."""
        while not wait([self._failure], timeout=1).done:  # in steps, so that Ctrl-C is heard on Windows too
            self._pool.totals()  # raises if a request has met damage
        self._failure.result()

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@listing_options
def serve(
    state: PathLike, port: int | str = 0, *, plan: Plan | PathLike | None = None, **options: Unpack[ServeOptions]
) -> Server:
    """Start Alice's manager on `port` and Bob's on the next, and return once keys can be fetched.

    With `keys` and no plan or scenario options, nothing is simulated.

    Args:
        state: the folder that keeps the stock of keys and the test certificates.
        port: 0 takes any two that are free.
        plan: from `sim.plan` or its file, in place of scenario options.
    """
    if not find_spec("aiohttp"):
        raise InputError('the server needs aiohttp; run pip install ".[server]" in diqkd-sim.')
    from sim.server.listening import Listener, reserve_ports
    from sim.server.manager import Manager, RequestQueue

    plan = None if plan is None else Plan.of(plan)
    given = parsed(ServerOptions, part(ServerOptions, options))
    settings, deviation = defaults(ServerOptions) | given, Deviation.of(**part(DeviationOptions, options))
    scenario = {name: value for name, value in options.items() if name not in settings | declared(DeviationOptions)}
    host, certificates, enough = settings["host"], settings["certificates"], settings["pool_keys"]
    names, keys = _applications(settings["applications"]), given.get("keys", ())
    seed = given.get("seed", secrets.randbits(53))
    stored = read_folders([keys] if isinstance(keys, str | os.PathLike) else keys)
    size = _key_size(given.get("key_size"), stored)
    check_writable(Path(state, POOL_NAME))
    if not host.strip():
        raise InputError("--host must name an address; 0.0.0.0 stands for all.")
    with ExitStack() as stack:
        ports = [stack.enter_context(each) for each in reserve_ports(host, values.whole("port", port, 0, 65534))]
        if plan or scenario or deviation != Deviation() or not stored:
            plan = _plan(plan, scenario)
        if "seed" in given and not plan:
            values.warn_of_no_effect("seed", "nothing is simulated with --keys alone")
        if "pool_keys" in given and not plan:
            values.warn_of_no_effect("pool_keys", "no runs refill the pool with --keys alone")
        device = deviation.apply(plan) if plan else None
        Path(state).mkdir(mode=0o700, parents=True, exist_ok=True)
        pool = Pool(Path(state, POOL_NAME))
        stack.callback(pool.close)
        folder = Path(state, "certificates") if certificates is None else Path(certificates)
        if certificates is None:
            make_test_certificates(folder, host, names)
        tls = tls_settings(folder)
        for copies in stored:
            take_in(pool, copies)
        failure, stop = Future[None](), threading.Event()
        if plan and device:
            supply = Supply(plan=plan, device=device, seed=seed, pool=pool, enough_bytes=enough * size // 8, stop=stop)
            supply.start_up()
            stack.callback(stop.set)
            threading.Thread(target=_keep_up, args=(supply, failure), daemon=True).start()
        most = enough + (plan.longest_key // size if plan else 0)
        queue = RequestQueue(pool)
        managers = [
            Manager(
                party=party,
                applications=names,
                pool=pool,
                queue=queue,
                key_size=size,
                max_key_count=most,
                refilled_to=enough if plan else None,
            )
            for party in PARTIES
        ]
        stack.callback(Listener([manager.application() for manager in managers], ports, tls).close)
        shown = "localhost" if host in WILDCARDS else host
        return Server(
            urls={
                party: f"https://{Address(shown, each.getsockname()[1])}"
                for party, each in zip(PARTIES, ports, strict=True)
            },
            applications=names,
            certificates=folder,
            plan=plan,
            seed=seed if plan else None,
            key_size=size,
            _pool=pool,
            _failure=failure,
            _stack=stack.pop_all(),
        )


def _keep_up(supply: Supply, failure: Future[None]) -> None:
    try:
        supply.keep_up()
    except sqlite3.Error as error:
        failure.set_exception(InputError(f"the pool could not be written: {error}; free some space and start again."))
    except Exception as error:
        failure.set_exception(error)


def _key_size(value: object, stored: list[list[StoredKey]]) -> int:
    """The size that is given; or else that of the keys in the ETSI files, if they agree."""
    if value is None:
        in_files = {8 * size for copies in stored for _, size in copies[0].entries}
        return min(in_files) if len(in_files) == 1 and etsi.MIN_SIZE <= min(in_files) <= etsi.MAX_SIZE else 256
    if (size := values.whole("key_size", value, etsi.MIN_SIZE, etsi.MAX_SIZE)) % 8:
        raise InputError(f"--key-size must be a multiple of 8, got {size}.")
    return size


def _applications(text: str | None) -> dict[str, str]:
    names = PARTIES if text is None else [name.strip() for name in text.split(",")]
    if len(set(filter(None, names))) != 2 or len(names) != 2:
        raise InputError(f"--applications must be two different names, Alice's and Bob's, got {values.quoted(text)}.")
    if any(len(name.encode(errors="replace")) > MAX_NAME_BYTES or not name.isprintable() for name in names):
        raise InputError(f"--applications takes printable names of at most {MAX_NAME_BYTES} bytes, as X.509 does.")
    return dict(zip(PARTIES, names, strict=True))


def _plan(plan: Plan | None, options: dict[str, Any]) -> Plan:
    if plan is None:
        plan = scenarios.plan(**options)
    elif others := options.keys() - {"event_rate"}:
        raise InputError(f"--plan fixes {values.flag(min(others))} already; give either the plan or scenario options.")
    elif options:
        plan = replace(plan, event_rate=parsed(PaceOptions, options).get("event_rate"))
    if plan.definition.laboratories == 1:
        raise InputError(f"--protocol {plan.protocol} gives no key to a second party; choose another protocol.")
    if plan.net_key_length < 8:
        raise NoKeyError(plan)
    check_fits(plan)
    return plan
