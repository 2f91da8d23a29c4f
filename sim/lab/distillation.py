"""Make keys from recorded rounds, on one machine or at one of two sites. Both ways lead through the same gate."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Unpack

from security.proofs.claim_file import MIN_ROUNDS
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.in_memory import LabData
from sim.basics.options import listing_options, parsed, part
from sim.basics.spill import spilling_into
from sim.basics.workers import Workers
from sim.basics.writing import Batch
from sim.formats.files import LabFiles, paths_of
from sim.formats.survey import Survey, survey_log
from sim.keys.ledger import Ledger
from sim.keys.preshared import PresharedKey, preshared_key_for
from sim.lab.evidence import evidence_of, rounds_to_count
from sim.lab.logs import check_preshared, load_log
from sim.lab.reading import under_plan
from sim.lab.site import OF_ANNOUNCED_INPUTS, Site, own_columns
from sim.lab.spending import Spending
from sim.planning.footprint import check_fits, disk_reserved
from sim.planning.options import DistillOptions, LogOptions, SiteOptions
from sim.planning.plan import Plan
from sim.planning.proof_file import prove
from sim.protocol import gate
from sim.protocol.hashing import Hasher
from sim.protocol.outcome import Outcome
from sim.protocol.rehearsal import compile_kernels
from sim.protocol.together import run_together
from sim.protocol.transcript import ALICE


@listing_options
def distill(
    plan: Plan | PathLike,
    *data: "LabData | Sequence[LabData]",
    preshared_key: PathLike | Outcome | None = None,
    hasher: str = "fast",
    threads: int | str | None = None,
    progress: bool = False,
    **options: Unpack[DistillOptions],
) -> Outcome:
    """Make keys from recorded rounds. The plan must have been fixed before the rounds were played.

    Rounds that plainly cannot bear a key are refused. All others are marked as spent, and give no second key; only
    simulated ones may be distilled again, as they give test keys.

    Alice's flips and the hash seeds come from the operating system. With `as_`, `auth_key`, and `listen` or `connect`,
    this is one of two sites: `data` is then that party's own log, and the outcome holds only what that party may know.

    Args:
        plan: from `sim.plan`, or its file. One of variable length takes a log of any length. Any other takes its
            number of rounds from the start.
        data: a log with the columns x, y, a and b: a file, a DataFrame or a dict of arrays. Or Alice's log, with x
            and a, and Bob's, with y and b. Several logs are joined in the order given.
        preshared_key: for `preshared` and `randomness`, the key file or earlier outcome that gave the secret inputs.
            It is compared with the log and marked as spent, and its soundness is added to the plan's.
            Without it those inputs do not count as secret, and the key is only the net gain.
        hasher: "fast", or "galois", which is slow and gives the same bits.
        threads: by default, one for each core.
        progress: show progress bars on stderr.
    """
    paths = paths_of(*data)
    how: dict[str, Any] = {"preshared_key": preshared_key, "hasher": hasher, "threads": threads, "progress": progress}
    with spilling_into(None):  # there is no folder that the user has chosen for secrets
        return distill_files(Plan.of(plan), paths, options, **how)


def distill_files(
    planned: Plan,
    paths: tuple[PathLike, ...],
    options: Mapping[str, Any],
    *,
    preshared_key: PathLike | Outcome | None,
    hasher: str,
    threads: int | str | None,
    progress: bool,
    make_room: Callable[[Plan, bytes], None] = lambda plan, marks: None,
) -> Outcome:
    """`make_room` is told the plan for the log's own length, and the marks for its report, before anything is spent."""
    if options.get("reconciler") is not None:
        raise InputError(
            "distill takes no --reconciler, as a scheme could leak through the lengths of its messages, which no "
            "theorem counts; for real keys with your own parity-check matrix, plan with --code."
        )
    given = parsed(DistillOptions, options)
    source, site = LabFiles(paths=paths_of(paths), **part(LogOptions, given)), Site.of(part(SiteOptions, given))
    if site and planned.definition.laboratories == 1:
        raise InputError(f"--protocol {planned.protocol} is for one laboratory, which holds both logs; leave out --as.")
    if site:
        source = own_columns(planned, site.party, source, has_key=preshared_key is not None)
    source = under_plan(source, planned)
    if planned.cap_rules_out_a_key or not (planned.net_key_length or planned.claim.may_stop):
        return Outcome(plan=planned, seed=None, abort_reason="no-key")
    with Workers(threads, progress=progress) as workers, ExitStack() as stack:
        open_site = site and stack.enter_context(site.opened())
        with workers.stage("survey"):
            found = survey_log(source, **rounds_to_count(planned), progress=progress)
        assert found.order
        plan = _for_log(planned, found, source)
        preshared, hashing = preshared_key_for(plan, preshared_key), Hasher.of(hasher, plan)
        try:
            gate.require(evidence_of(found, source, plan.labelling), plan, source)
        except gate.RefusedRoundsError as refusal:
            if refusal.check == "enough-rounds":
                return Outcome(plan=plan, seed=None, abort_reason="no-key")
            raise
        check_fits(plan)
        owned_columns = "xyab"
        if site:
            owned_columns = "xa" if site.party == ALICE else "yb"
        spending = Spending(
            source=source,
            meaning=found.meaning,
            rounds=plan.rounds,
            marks=found.order.marks.of(owned_columns),
            keys=(preshared.ledger if preshared else Ledger()) | (open_site.key.ledger if open_site else Ledger()),
            secret_inputs=preshared.bits if preshared else None,
        )
        spending.refuse_spent()
        public_marks = spending.marks.of("xy").record()
        make_room(plan, public_marks)
        with workers.stage("prove"):
            prove(planned)
        compile_kernels()
        if open_site:
            with disk_reserved(plan):  # a site spends its log before it decodes and hashes
                outcome = open_site.distill(plan, source, found, spending, preshared, hashing, workers)
        else:
            outcome = _distill_here(plan, source, found, spending, preshared, hashing, workers)
    return replace(
        outcome,
        read_as=found.read_as.to_dict(),
        unused_rounds=int(found.table.sum()) - plan.rounds,
        simulated=outcome.simulated or True in source.simulated,
        verdicts=_verdicts(outcome),
        arithmetic="ball",
        marks=public_marks,
    )


def _for_log(planned: Plan, found: Survey, source: LabFiles) -> Plan:
    """The plan for the rounds that are used. If it may stop at any time, the log says how long the run was."""
    rounds = int(found.table.sum())
    plan = planned.stopped_at(max(rounds, MIN_ROUNDS)) if planned.claim.may_stop else planned
    if rounds < plan.rounds:
        raise InputError(
            f"{source} has {rounds:,} rounds and the plan is for {plan.rounds:,}; go on until there are as many, "
            "or give the plan that the run followed. A plan with --length variable would take any number."
        )
    return plan


def _verdicts(outcome: Outcome) -> gate.Verdicts:
    """The verdicts of all checks that were run. A site's outcome brings those that needed the other party."""
    later = (*OF_ANNOUNCED_INPUTS, "beyond-quantum") if outcome.site else ()
    passed = [name for name in gate.CHECKS if name not in later]
    return dict.fromkeys([*passed, "unspent", "proof"]) | outcome.verdicts


def _distill_here(
    plan: Plan,
    source: LabFiles,
    found: Survey,
    spending: Spending,
    preshared: PresharedKey | None,
    hasher: Hasher,
    workers: Workers,
) -> Outcome:
    """Play both parties. The rounds are spent just before the outcome is returned, so a run cut short costs nothing."""
    rounds = load_log(plan, source, found, workers).rounds
    if preshared:
        for name, secret in plan.definition.inputs_from(preshared.bits).items():
            check_preshared(getattr(rounds, name), secret, source)
    hers, his = rounds.of_alice(), rounds.of_bob(plan.definition)
    with Batch() as room:
        spending.reserve_room(room)
        withheld = 0 if preshared else plan.preshared_bits
        outcome = run_together(plan, hers, his, seed=None, hasher=hasher, workers=workers, withheld_bits=withheld)
    with spending.spend():
        return replace(outcome, log_spent=spending.is_real).after(preshared.provenance if preshared else None)
