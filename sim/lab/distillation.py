"""Make keys from recorded rounds, on one machine or at one of two sites."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from security.proofs.claim_file import MIN_ROUNDS
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.in_memory import InMemory, LabData
from sim.basics.options import listing_options, parsed, part
from sim.basics.workers import Workers
from sim.devices.inversion import parse_inversions
from sim.formats.files import LabFiles, paths_of
from sim.keys.ledger import Ledger
from sim.keys.preshared import PresharedKey, preshared_key_for, spend_inputs
from sim.lab.logs import Log, check_preshared, load_log, surveyed
from sim.lab.site import Site, distill_at_site, own_columns
from sim.planning.footprint import KEPT_INPUTS, check_fits
from sim.planning.options import DistillOptions, LogOptions, SiteOptions
from sim.planning.plan import Plan
from sim.protocol.hashing import Hasher
from sim.protocol.outcome import Outcome
from sim.protocol.rehearsal import compile_kernels
from sim.protocol.together import run_together
from sim.protocol.transcript import PARTIES


@listing_options
def distill(
    plan: Plan,
    path: "LabData | Sequence[LabData]",
    bob_path: "LabData | None" = None,
    *more_paths: LabData,
    preshared_key: PathLike | Outcome | None = None,
    hasher: str = "fast",
    threads: int | str | None = None,
    progress: bool = False,
    **options: Unpack[DistillOptions],
) -> Outcome:
    """Make keys from recorded rounds. The plan must have been fixed before the rounds were played.

    Alice's flips and the hash seeds come from the operating system. With `as_`, `auth_key`, and `listen` or `connect`,
    this is one of two sites: `path` is then that party's own log, and the outcome holds only what that party may know.

    Args:
        plan: one of variable length takes a log of any length. Any other takes its number of rounds from the start.
        path: a log with the columns x, y, a and b: a file, a DataFrame or a dict of arrays. Or Alice's log, with x
            and a. Several logs are joined in the order given.
        bob_path: Bob's log, with y and b, or the second of several logs.
        preshared_key: for `preshared` and `randomness`, the key file or earlier outcome that gave the secret inputs.
            It is compared with the log and marked as spent, and its soundness is added to the plan's.
        hasher: "fast", or "galois", which is slow and gives the same bits.
        threads: by default, one for each core.
        progress: show progress bars on stderr.
    """
    paths = paths_of(path, bob_path, *more_paths)
    return distill_files(
        plan, paths, options, preshared_key=preshared_key, hasher=hasher, threads=threads, progress=progress
    )


def distill_files(
    planned: Plan,
    paths: tuple[PathLike, ...],
    options: Mapping[str, Any],
    *,
    preshared_key: PathLike | Outcome | None,
    hasher: str,
    threads: int | str | None,
    progress: bool,
    make_room: Callable[[Plan], None] = lambda plan: None,
) -> Outcome:
    """`make_room` is told the plan for the log's own length, before anything is spent."""
    given = parsed(DistillOptions, options)
    given["invert"] = parse_inversions(sorted({*planned.inversions, *given.get("invert", ())}))
    source, site = LabFiles(paths=paths_of(paths), **part(LogOptions, given)), Site.of(part(SiteOptions, given))
    if site and planned.definition.laboratories == 1:
        raise InputError(f"--protocol {planned.protocol} is for one laboratory, which holds both logs; leave out --as.")
    if site and any(isinstance(own, InMemory) for own in source.paths):
        raise InputError(
            "at one of two sites the log must be a file, beside which it is marked as spent; save it first."
        )
    if site:
        source = own_columns(planned, site.party, source, has_key=preshared_key is not None)
    with Workers(threads, progress=progress) as workers:
        plan, found = planned, None
        if planned.max_rounds:  # the log says how long the run was, and may earn more than was predicted
            found = surveyed(source, workers)
            plan = planned.stopped_at(max(int(found.table.sum()), MIN_ROUNDS))
            make_room(plan)
        preshared, hashing = preshared_key_for(plan, preshared_key), Hasher.of(hasher, plan)
        if planned.cap_rules_out_a_key or not (plan.net_key_length or plan.max_rounds):
            return Outcome(plan=plan, seed=None, abort_reason="no-key")
        check_fits(plan, more_per_round=KEPT_INPUTS)
        compile_kernels()

        def load() -> Log:
            return load_log(plan, source, found or surveyed(source, workers), workers)

        if site:
            return distill_at_site(planned, plan, source, load, site, preshared, hashing, workers)
        return _distill_here(plan, source, load, preshared, hashing, workers)


def _distill_here(
    plan: Plan,
    source: LabFiles,
    load: Callable[[], Log],
    preshared: PresharedKey | None,
    hasher: Hasher,
    workers: Workers,
) -> Outcome:
    if preshared:
        preshared.ledger.check_writable()
    log = load()
    if preshared:
        for name, secret in plan.definition.inputs_from(preshared.bits).items():
            check_preshared(getattr(log.rounds, name), secret, source)
    for path in source.paths:
        if (ledger := Ledger.beside(path)).existing().paths:
            with ledger.look() as entries:
                entries.check_log([digest for party in PARTIES for digest in log.marks(party, [path])], path)
    if preshared:
        with preshared.ledger.transaction() as entries:
            spend_inputs(entries, preshared.bits)
    elif plan.preshared_bits:
        logging.getLogger(__name__).warning(
            "Warning: without --preshared-key nothing checks or records that the secret inputs are used only once."
        )
    hers, his, read_as, unused = log.rounds.of_alice(), log.rounds.of_bob(plan.definition), log.read_as, log.unused
    del log  # a long run needs the memory
    outcome = run_together(plan, hers, his, seed=None, hasher=hasher, workers=workers)
    return replace(outcome.after(preshared.provenance if preshared else None), read_as=read_as, unused_rounds=unused)
