"""Make keys from recorded rounds, on one machine or at one of two sites."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.options import listing_options, parsed, part
from sim.basics.workers import Workers
from sim.devices.inversion import parse_inversions
from sim.formats.files import LabFiles, paths_of
from sim.keys.ledger import Ledger
from sim.keys.preshared import PresharedKey, preshared_key_for, spend_inputs
from sim.lab.logs import check_preshared, load_log
from sim.lab.site import Site, distill_at_site
from sim.planning.footprint import check_fits
from sim.planning.options import DistillOptions, LogOptions, SiteOptions
from sim.planning.plan import Plan
from sim.protocol.hashing import Hasher
from sim.protocol.outcome import Outcome
from sim.protocol.together import run_together
from sim.protocol.transcript import PARTIES


@listing_options
def distill(
    plan: Plan,
    path: PathLike | Sequence[PathLike],
    bob_path: PathLike | None = None,
    *more_paths: PathLike,
    preshared_key: PathLike | Outcome | None = None,
    hasher: str = "fast",
    threads: int | str | None = None,
    progress: bool = False,
    **options: Unpack[DistillOptions],
) -> Outcome:
    """Run the protocol on a joint log, or on Alice's (x, a) and Bob's (y, b). The plan must predate the data.

    Several logs are joined in the order given. The plan's `invert` applies, and may be added to for Bob's key rounds.
    Flips and hash seeds come from the operating system. `preshared_key` is the source of the secret inputs; it is
    compared with the log and marked as spent, and its soundness is added to the plan's.

    With `as_` ("alice" or "bob"), `auth_key`, and `listen` or `connect`, this is one of two sites. `path` is then that
    party's own log, and the outcome holds only what that party may know.
    """
    given = parsed(DistillOptions, options)
    given["invert"] = parse_inversions(sorted({*plan.inversions, *given.get("invert", ())}))
    source = LabFiles(paths=paths_of(path, bob_path, *more_paths), **part(LogOptions, given))
    site = Site.of(part(SiteOptions, given))
    if site and plan.definition.laboratories == 1:
        raise InputError(f"--protocol {plan.protocol} is for one laboratory, which holds both logs; leave out --as.")
    preshared, hashing = preshared_key_for(plan, preshared_key), Hasher.of(hasher, plan)
    with Workers(threads, progress=progress) as workers:
        if not plan.net_key_length:
            return Outcome(plan=plan, seed=None, abort_reason="no-key")
        check_fits(plan)
        if site:
            return distill_at_site(plan, source, site, preshared, hashing, workers)
        return _distill_here(plan, source, preshared, hashing, workers)


def _distill_here(
    plan: Plan, source: LabFiles, preshared: PresharedKey | None, hasher: Hasher, workers: Workers
) -> Outcome:
    if preshared:
        preshared.ledger.check_writable()
    log = load_log(plan, source, workers, progress=workers.progress)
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
    hers, his, read_as = log.rounds.of_alice(), log.rounds.of_bob(plan.definition), log.read_as
    del log  # a long run needs the memory
    outcome = run_together(plan, hers, his, seed=None, hasher=hasher, workers=workers)
    return replace(outcome.after(preshared.provenance if preshared else None), read_as=read_as)
