"""One laboratory's part in making a key: its log, its copy of the authentication key, and the line to the other."""

import logging
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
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
from sim.formats.survey import Survey
from sim.keys.auth_key import AuthKey
from sim.keys.ledger import Side
from sim.keys.preshared import PresharedKey
from sim.lab.logs import announced_evidence, check_preshared, load_log
from sim.lab.spending import Spending
from sim.planning.plan import Plan
from sim.protocol import gate, tcp
from sim.protocol.alice import Alice
from sim.protocol.authentication import KEY_BYTES, AuthenticatedLink, check_poly1305, forgery_probability
from sim.protocol.bob import Bob
from sim.protocol.greeting import Greeting
from sim.protocol.hashing import Hasher
from sim.protocol.mailbox import LinkError
from sim.protocol.outcome import Outcome, SiteReport
from sim.protocol.party import Result
from sim.protocol.rehearsal import rehearse
from sim.protocol.rounds import Rounds
from sim.protocol.schemes.choice import scheme_of
from sim.protocol.sifting import AliceRounds, BobRounds, Inputs
from sim.protocol.transcript import ALICE
from sim.protocol.wire import limits_of

OF_ANNOUNCED_INPUTS = ("inputs", "ordered-rows", "invert", "signalling", "fitted")
"""The checks of the gate that learn something from the other party's inputs."""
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
        listens, connects = "listen" in given, "connect" in given
        if "as_" not in given or "auth_key" not in given or listens == connects:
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
        """Seconds to wait for the other site. By default enough for a slower machine to read its log, or to hash."""
        return self.timeout or round(60 + plan.rounds / 1e6 + (1800 if slow_hasher else 0))

    @contextmanager
    def opened(self) -> Iterator["OpenSite"]:
        """Read the authentication key and take the port, so that a fault in either shows before a long log is read."""
        check_poly1305()
        key = AuthKey(self.auth_key)
        with tcp.reserve_port(self.address) if self.listens else nullcontext() as server:
            yield OpenSite(self, key, server)


@dataclass(kw_only=True)
class _Vault:
    """This site's `Vault`: it gives the link bits of the authentication key, runs the gate, and spends the log."""

    plan: Plan
    key: AuthKey
    spending: Spending
    rounds: AliceRounds | BobRounds
    turned: BitString | None
    room: ExitStack
    side: Side = field(init=False)
    slot: int = field(init=False)
    auth_bits: int = 0
    passed: gate.Verdicts = field(default_factory=dict)

    def spend_key(self) -> bytes:
        data = self.key.spend(self.slot, self.side)
        self.auth_bits = 8 * KEY_BYTES
        return data

    def check_rounds(self, inputs: Inputs, *, inputs_alone: bool = False) -> None:
        rounds = self.rounds
        outputs = {"a": rounds.a} if isinstance(rounds, AliceRounds) else {"b": rounds.b, "unclear": rounds.unclear}
        evidence = announced_evidence(self.plan, inputs, {} if inputs_alone else outputs, self.turned)
        gate.require(evidence, self.plan, "the two logs", OF_ANNOUNCED_INPUTS)
        self.passed = dict.fromkeys(OF_ANNOUNCED_INPUTS)

    def spend_log(self) -> None:
        self.room.close()
        with self.spending.spend(self.side) as entries:
            self.key.catch_up(entries, self.slot, self.side)
        if self.spending.is_real:
            _log.info(f"The other side is authenticated. From here on {self.spending.source} is spent.")


@dataclass(frozen=True)
class OpenSite:
    site: Site
    key: AuthKey
    server: socket.socket | None
    """The port, if this site listens."""

    def distill(
        self,
        plan: Plan,
        source: LabFiles,
        found: Survey,
        spending: Spending,
        preshared: PresharedKey | None,
        hasher: Hasher,
        workers: Workers,
    ) -> Outcome:
        """Play this party on a log that has passed the gate as far as one site can tell. `plan` fits its length."""
        site, key = self.site, self.key
        if plan.net_key_length <= 8 * KEY_BYTES:
            _log.warning(f"This plan gains {plan.net_key_length:,} bits, and authentication costs {8 * KEY_BYTES:,}.")
        log = load_log(plan, source, found, workers)
        rounds, x = _own_rounds(plan, site.party, log.rounds, source, preshared)
        if x:
            key.keep_apart_from(x)
        if x and not preshared and spending.is_real:  # X must be fresh even if it does not count as secret
            spending = replace(spending, secret_inputs=x)
            spending.refuse_spent()
        turned, trials = log.turned, log.trials
        link, result, failure = None, None, None
        patience = site.patience(plan, slow_hasher=hasher.in_galois)
        simulated, withheld = True in source.simulated, 0
        rests_on = key.provenance + (preshared.provenance if preshared else Provenance())
        with ExitStack() as room:
            spending.reserve_room(room.enter_context(Batch()))
            vault = _Vault(plan=plan, key=key, spending=spending, rounds=rounds, turned=turned, room=room)
            rehearse(hasher)
            try:
                with tcp.Connection(self._meet(patience), limits_of(plan), patience) as connection:
                    link = AuthenticatedLink(site.party, plan.ec_max, connection, vault)
                    greeting = Greeting.of(
                        site.party,
                        plan,
                        trials,
                        key.unavailable(),
                        hasher.in_galois,
                        simulated=simulated,
                        has_preshared_key=preshared is not None,
                        rests_on=rests_on,
                    )
                    other = Greeting.from_bytes(link.exchange_greetings(greeting.to_bytes()))
                    greeting.check(other)
                    vault.slot = key.first_free(greeting.spent, other.spent)
                    vault.side = Side(site.party, greeting.name_of_run(other))
                    if other.slow_hasher:
                        connection.inbox.patience = site.patience(plan, slow_hasher=True)
                    simulated = simulated or other.simulated
                    rests_on |= other.rests_on
                    inputs_are_secret = preshared is not None and other.has_preshared_key
                    withheld = 0 if inputs_are_secret else plan.preshared_bits
                    result = _play(plan, rounds, link, hasher, workers, withheld)
            except LinkError as error:
                failure = error
            except ConversationError as error:
                failure = LinkError(str(error))
        forgery, verdicts = forgery_probability(plan), vault.passed | (result.verdicts if result else {})
        if result and result.key:  # only Bob runs this check, but a key tells Alice that it passed
            verdicts["beyond-quantum"] = None
        abort_reason = result.abort_reason if result else None
        return Outcome(
            plan=plan,
            seed=None,
            abort_reason=failure.abort_reason if failure else abort_reason,
            ec_leak=link.ec_leak if link else 0,
            tests=result.tests if result else 0,
            counts=result.counts if result else None,
            qber=result.qber if result else None,
            bell_passed=bool(result and (result.bell_passed or result.key)),
            verdicts=verdicts,
            seconds=workers.seconds,
            transcript=link.transcript if link else [],
            keys={site.party: result.key} if result and result.key else {},
            rests_on=Provenance(soundness=forgery) + rests_on,
            chained=key.from_a_run or preshared is not None,
            log_spent=bool(link and link.log_spent and spending.is_real),
            simulated=simulated,
            withheld_bits=withheld,
            site=SiteReport(
                party=site.party,
                auth_bits=vault.auth_bits,
                forgery=forgery,
                failure=str(failure) if failure else None,
            ),
        )

    def _meet(self, patience: float) -> socket.socket:
        return tcp.accept(self.server, self.site.timeout) if self.server else tcp.connect(self.site.address, patience)


def own_columns(plan: Plan, party: str, source: LabFiles, *, has_key: bool) -> LabFiles:
    """The files as this party's log. Without the pre-shared key, Bob's log must hold X."""
    own_log = replace(source, only="xa" if party == ALICE else "yb")
    if party == ALICE or not plan.definition.secret_inputs or has_key:
        return own_log
    names = own_log.sheet_of(source.paths[0], "yb").header.names
    if "x" not in map(str.casefold, names) and "x" not in source.mapped("xyb"):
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
    secret_x = rounds.x if plan.definition.secret_inputs else None
    own_rounds = rounds.of_alice() if party == ALICE else rounds.of_bob(plan.definition)
    return own_rounds, secret_x


def _play(
    plan: Plan,
    rounds: AliceRounds | BobRounds,
    link: AuthenticatedLink,
    hasher: Hasher,
    workers: Workers,
    withheld: int,
) -> Result:
    tools: dict[str, Any] = {
        "plan": plan,
        "link": link,
        "scheme": scheme_of(plan),
        "hasher": hasher,
        "workers": workers,
        "withheld_bits": withheld,
    }
    if isinstance(rounds, BobRounds):
        return Bob(**tools, rounds=rounds, tries_signs=True).run()
    return Alice(**tools, rounds=rounds, randomness=Randomness(None, workers)).run()
