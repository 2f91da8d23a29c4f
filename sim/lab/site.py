"""One laboratory's part in making a key: its log, its copy of the authentication key, and the line to the other."""

import logging
import socket
from contextlib import ExitStack
from dataclasses import dataclass, replace

from ec.schedule import ConversationError
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.provenance import Provenance
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.keys.auth_key import AuthKey
from sim.keys.ledger import Ledger
from sim.keys.preshared import PresharedKey
from sim.lab.logs import check_announced, check_preshared, load_log
from sim.lab.source import Source
from sim.planning.plan import Plan
from sim.protocol import tcp
from sim.protocol.alice import Alice
from sim.protocol.authentication import KEY_BYTES, AuthenticatedLink, forgery_probability
from sim.protocol.bob import Bob
from sim.protocol.greeting import Greeting
from sim.protocol.hashing import Hasher
from sim.protocol.mailbox import LinkError
from sim.protocol.outcome import Outcome, SiteReport
from sim.protocol.party import Result
from sim.protocol.rehearsal import rehearse
from sim.protocol.rounds import Rounds
from sim.protocol.sifting import AliceRounds, BobRounds, Inputs
from sim.protocol.transcript import ALICE, PARTIES
from sim.protocol.wire import limits_of

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Site:
    party: str
    address: tcp.Address
    listens: bool
    auth_key: PathLike
    timeout: float | None

    @classmethod
    def of(
        cls, as_: object, listen: object, connect: object, auth_key: PathLike | None, timeout: object
    ) -> "Site | None":
        """From the options of those names; None if none is given."""
        if all(option is None for option in (as_, listen, connect, auth_key, timeout)):
            return None
        if as_ is None or auth_key is None or (listen is None) == (connect is None):
            raise InputError("a site needs --as alice or bob, --auth-key FILE, and either --listen or --connect.")
        return cls(
            party=values.one_of("as", as_, PARTIES),
            address=tcp.Address.parse("connect", connect) if listen is None else tcp.Address.parse("listen", listen),
            listens=listen is not None,
            auth_key=auth_key,
            timeout=None if timeout is None else values.real("timeout", timeout, 0.1, 1e6),
        )

    def patience(self, plan: Plan, *, slow_hasher: bool) -> float:
        """Seconds. By default enough for a slower machine at the other end to read its log, or to hash."""
        return self.timeout or round(60 + plan.rounds / 1e6 + (1800 if slow_hasher else 0))


@dataclass(kw_only=True)
class _Vault:
    """A log is marked beside itself and beside the key, so that a copy under another name is known too."""

    plan: Plan
    key: AuthKey
    log: PathLike
    digests: list[str]
    preshared: PresharedKey | None
    run: str = ""
    slot: int = 0
    auth_bits: int = 0

    def check_log(self) -> None:
        Ledger(self.log).check_writable()
        if self.preshared and self.preshared.ledger:
            self.preshared.ledger.check_writable()
        for ledger in (Ledger(self.log), self.key.ledger):
            ledger.check_log(self.digests, self.log)

    def spend_key(self) -> bytes:
        data, self.auth_bits = self.key.spend(self.slot, self.run), 8 * KEY_BYTES
        return data

    def inputs_agreed(self, inputs: Inputs) -> None:
        check_announced(self.plan, inputs)

    def spend_log(self) -> None:
        for ledger in (Ledger(self.log), self.key.ledger):
            ledger.spend_log(self.digests, self.log)
        self.key.catch_up(self.slot)
        if self.preshared:
            self.preshared.spend()
        _log.info(f"The other side is authenticated. From here on {self.log} is spent.")


def distill_at_site(
    plan: Plan, source: Source, site: Site, preshared: PresharedKey | None, hasher: Hasher, workers: Workers
) -> Outcome:
    """All that can be refused is refused before the other side is met."""
    key = AuthKey(site.auth_key)
    if plan.net_key_length <= 8 * KEY_BYTES:
        _log.warning(f"This plan gains {plan.net_key_length:,} bits, and authentication costs {8 * KEY_BYTES:,}.")
    with ExitStack() as stack:
        server = stack.enter_context(tcp.reserve_port(site.address)) if site.listens else None
        source = replace(source, only=_roles(plan, site.party, source, preshared))
        log = load_log(plan, source, workers, progress=workers.progress)
        rounds = _own_rounds(plan, site.party, log.rounds, source, preshared, key)
        digests = log.marks(site.party, source.paths[0])
        vault = _Vault(plan=plan, key=key, log=source.paths[0], digests=digests, preshared=preshared)
        vault.check_log()
        greeting, read_as = Greeting.of(site.party, plan, log.trials, key.spent, hasher.in_galois), log.read_as
        del log  # a long run needs the memory
        rehearse(hasher)
        link, result, failure, patience = None, None, None, site.patience(plan, slow_hasher=hasher.in_galois)
        try:
            with tcp.Connection(_meet(site, server, patience), limits_of(plan), patience) as connection:
                link = AuthenticatedLink(site.party, plan.ec_max, connection, vault)
                other = Greeting.from_bytes(link.exchange_greetings(greeting.to_bytes()))
                greeting.check(other)
                vault.slot, vault.run = key.first_free(other.spent), greeting.name_of_run(other)
                if other.slow_hasher is True:
                    connection.inbox.patience = site.patience(plan, slow_hasher=True)
                result = _play(plan, rounds, link, hasher, workers)
        except LinkError as error:
            failure = error
        except ConversationError as error:
            failure = LinkError(str(error))
    forgery = forgery_probability(plan)
    return Outcome(
        plan=plan,
        seed=None,
        abort_reason=failure.abort_reason if failure else result.abort_reason if result else None,
        ec_leak=link.ec_leak if link else 0,
        tests=result.tests if result else 0,
        counts=result.counts if result else None,
        seconds=workers.seconds,
        transcript=link.transcript if link else [],
        keys={site.party: result.key} if result and result.key else {},
        rests_on=Provenance(soundness=forgery) + key.provenance + (preshared.provenance if preshared else Provenance()),
        read_as=read_as,
        site=SiteReport(
            party=site.party,
            auth_bits=vault.auth_bits,
            forgery=forgery,
            log_spent=bool(link and link.log_spent),
            failure=str(failure) if failure else None,
        ),
    )


def _roles(plan: Plan, party: str, source: Source, preshared: PresharedKey | None) -> str:
    """The columns of this party's log. Without the pre-shared key, Bob's log must hold X."""
    if party == ALICE:
        return "xa"
    if not plan.definition.secret_x or preshared:
        return "yb"
    with replace(source, only="yb").open("yb") as sheet:
        if "x" not in map(str.casefold, sheet.header.names) and "x" not in source.mapped("xyb"):
            raise InputError("Bob needs X for this protocol; give --preshared-key, or a log with the columns x, y, b.")
    return "xyb"


def _own_rounds(
    plan: Plan, party: str, rounds: Rounds, source: Source, preshared: PresharedKey | None, key: AuthKey
) -> AliceRounds | BobRounds:
    if preshared and party == ALICE:
        check_preshared(rounds.x, preshared.bits, source)
    elif preshared:
        check_preshared(rounds.basis & ~rounds.test, preshared.bits & ~rounds.test, source)
        rounds = replace(rounds, x=preshared.bits)
    if plan.definition.secret_x:
        key.keep_apart_from(rounds.x)
    return rounds.of_alice() if party == ALICE else rounds.of_bob(plan.definition)


def _meet(site: Site, server: socket.socket | None, patience: float) -> socket.socket:
    return tcp.accept(server, site.timeout) if server else tcp.connect(site.address, patience)


def _play(
    plan: Plan, rounds: AliceRounds | BobRounds, link: AuthenticatedLink, hasher: Hasher, workers: Workers
) -> Result:
    if isinstance(rounds, BobRounds):
        return Bob(plan=plan, link=link, hasher=hasher, workers=workers, rounds=rounds).run()
    randomness = Randomness(None, workers)
    return Alice(plan=plan, link=link, hasher=hasher, workers=workers, rounds=rounds, randomness=randomness).run()
