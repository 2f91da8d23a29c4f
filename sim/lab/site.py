"""One laboratory's part in making a key: its log, its copy of the authentication key, and the line to the other."""

import logging
import socket
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

from ec.reconcile.schedule import ConversationError
from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.provenance import Provenance
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.basics.writing import Batch
from sim.formats.files import LabFiles
from sim.keys.auth_key import AuthKey
from sim.keys.ledger import Ledger, Side
from sim.keys.preshared import PresharedKey, check_inputs_unspent, spend_inputs
from sim.lab.logs import OPENING, Log, check_announced, check_preshared
from sim.planning.plan import Plan
from sim.protocol import tcp
from sim.protocol.alice import Alice
from sim.protocol.authentication import KEY_BYTES, AuthenticatedLink, check_poly1305, forgery_probability
from sim.protocol.bob import Bob
from sim.protocol.greeting import Greeting
from sim.protocol.hashing import Hasher
from sim.protocol.mailbox import LinkError
from sim.protocol.outcome import Outcome
from sim.protocol.outcome_fields import SiteReport
from sim.protocol.party import Result
from sim.protocol.rehearsal import rehearse
from sim.protocol.rounds import Rounds
from sim.protocol.sifting import AliceRounds, BobRounds, Inputs
from sim.protocol.transcript import ALICE
from sim.protocol.wire import limits_of

_LEDGER_BYTES = 1 << 16
"""Room for a new record of what is spent, with its journal."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Site:
    party: str
    address: tcp.Address
    listens: bool
    auth_key: PathLike
    timeout: float | None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Site | None":
        """From the parsed `SiteOptions`; None if none is given."""
        if not given:
            return None
        listens = "listen" in given
        if not given.keys() >= {"as_", "auth_key"} or listens == ("connect" in given):
            raise InputError("a site needs --as alice or bob, --auth-key FILE, and either --listen or --connect.")
        option = "listen" if listens else "connect"
        address = tcp.Address.parse(option, given[option])
        return cls(
            party=given["as_"],
            address=address,
            listens=listens,
            auth_key=given["auth_key"],
            timeout=given.get("timeout"),
        )

    def patience(self, plan: Plan, *, slow_hasher: bool) -> float:
        """Seconds. By default enough for a slower machine at the other end to read its log, or to hash."""
        return self.timeout or round(60 + plan.rounds / 1e6 + (1800 if slow_hasher else 0))


@dataclass(kw_only=True)
class _Vault:
    """What this site spends. Each entry goes beside the log and beside every key, so a renamed copy is known too."""

    plan: Plan
    key: AuthKey
    ledger: Ledger
    log: str
    digests: list[str]
    secret_inputs: BitString | None
    room: ExitStack
    side: Side = field(init=False)
    slot: int = field(init=False)
    auth_bits: int = 0

    def prepare(self) -> None:
        """Refuse what is spent already. Take the room for the entries, or the other site could spend in vain."""
        self.ledger.check_writable()
        with self.ledger.look() as entries:
            entries.check_log(self.digests, self.log)
            if self.secret_inputs:
                check_inputs_unspent(entries, self.secret_inputs)
        batch = self.room.enter_context(Batch())
        for path in self.ledger.paths:
            batch.reserve(path, _LEDGER_BYTES + 1000 * len(self.digests), private=True)

    def spend_key(self) -> bytes:
        data, self.auth_bits = self.key.spend(self.slot, self.side), 8 * KEY_BYTES
        return data

    def inputs_agreed(self, inputs: Inputs) -> None:
        check_announced(self.plan, inputs)

    def spend_log(self) -> None:
        """The log and its secret inputs together, or neither."""
        self.room.close()
        with self.ledger.transaction() as entries:
            entries.spend_log(self.digests, self.log)
            if self.secret_inputs:
                spend_inputs(entries, self.secret_inputs, self.side)
            self.key.catch_up(entries, self.slot, self.side)
        _log.info(f"The other side is authenticated. From here on {self.log} is spent.")


def distill_at_site(
    planned: Plan,
    plan: Plan,
    source: LabFiles,
    load: Callable[[], Log],
    site: Site,
    preshared: PresharedKey | None,
    hasher: Hasher,
    workers: Workers,
) -> Outcome:
    """All that can be refused is refused before the other side is met. `plan` is `planned`, at the log's length."""
    check_poly1305()
    if plan.max_rounds and plan.rounds < OPENING:
        raise InputError(
            f"{source} has only {plan.rounds:,} rounds, too few to know it again once it has grown, and a log may be "
            f"distilled only once; go on until it has at least {OPENING:,}."
        )
    key = AuthKey(site.auth_key)
    if plan.net_key_length <= 8 * KEY_BYTES:
        _log.warning(f"This plan gains {plan.net_key_length:,} bits, and authentication costs {8 * KEY_BYTES:,}.")
    with ExitStack() as stack:
        server = stack.enter_context(tcp.reserve_port(site.address)) if site.listens else None
        log = load()
        rounds, secret_inputs = _own_rounds(plan, site.party, log.rounds, source, preshared)
        vault = _Vault(
            plan=plan,
            key=key,
            ledger=Ledger.beside(*source.paths) | key.ledger | (preshared.ledger if preshared else Ledger()),
            log=str(source),
            digests=log.marks(site.party, source.paths),
            secret_inputs=secret_inputs,
            room=stack.enter_context(ExitStack()),
        )
        vault.prepare()
        if secret_inputs:
            key.keep_apart_from(secret_inputs)
        trials, read_as, unused = log.trials, log.read_as, log.unused
        del log  # a long run needs the memory
        rehearse(hasher)
        link, result, failure, patience = None, None, None, site.patience(plan, slow_hasher=hasher.in_galois)
        try:
            with tcp.Connection(_meet(site, server, patience), limits_of(plan), patience) as connection:
                link = AuthenticatedLink(site.party, plan.ec_max, connection, vault)
                greeting = Greeting.of(site.party, planned, trials, key.unavailable(), hasher.in_galois, plan.rounds)
                other = Greeting.from_bytes(link.exchange_greetings(greeting.to_bytes()))
                greeting.check(other)
                vault.slot = key.first_free(greeting.spent, other.spent)
                vault.side = Side(site.party, greeting.name_of_run(other))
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
        chained=key.from_a_run or preshared is not None,
        read_as=read_as,
        unused_rounds=unused,
        site=SiteReport(
            party=site.party,
            auth_bits=vault.auth_bits,
            forgery=forgery,
            log_spent=bool(link and link.log_spent),
            failure=str(failure) if failure else None,
        ),
    )


def own_columns(plan: Plan, party: str, source: LabFiles, *, has_key: bool) -> LabFiles:
    """The files as this party's log. Without the pre-shared key, Bob's log must hold X."""
    own = replace(source, only="xa" if party == ALICE else "yb")
    if party == ALICE or not plan.definition.secret_inputs or has_key:
        return own
    with own.open(source.paths[0], "yb") as sheet:
        if "x" not in map(str.casefold, sheet.header.names) and "x" not in source.mapped("xyb"):
            raise InputError("Bob needs X for this protocol; give --preshared-key, or a log with the columns x, y, b.")
    return replace(source, only="xyb")


def _own_rounds(
    plan: Plan, party: str, rounds: Rounds, source: LabFiles, preshared: PresharedKey | None
) -> tuple[AliceRounds | BobRounds, BitString | None]:
    """This party's rounds; and X, if the protocol keeps it secret."""
    if preshared and party == ALICE:
        check_preshared(rounds.x, preshared.bits, source)
    elif preshared:
        check_preshared(rounds.basis & ~rounds.test, preshared.bits & ~rounds.test, source)
        rounds = replace(rounds, x=preshared.bits)
    own = rounds.of_alice() if party == ALICE else rounds.of_bob(plan.definition)
    return own, rounds.x if plan.definition.secret_inputs else None


def _meet(site: Site, server: socket.socket | None, patience: float) -> socket.socket:
    return tcp.accept(server, site.timeout) if server else tcp.connect(site.address, patience)


def _play(
    plan: Plan, rounds: AliceRounds | BobRounds, link: AuthenticatedLink, hasher: Hasher, workers: Workers
) -> Result:
    if isinstance(rounds, BobRounds):
        return Bob(plan=plan, link=link, hasher=hasher, workers=workers, rounds=rounds, tries_signs=True).run()
    randomness = Randomness(None, workers)
    return Alice(plan=plan, link=link, hasher=hasher, workers=workers, rounds=rounds, randomness=randomness).run()
