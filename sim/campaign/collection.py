"""Run or resume a campaign."""

import logging
import secrets
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

from security.proofs.arithmetic import Json
from sim.basics import values
from sim.basics.errors import InputError, WorkersLostError
from sim.basics.files import PathLike
from sim.basics.options import declared, listing_options
from sim.basics.processes import in_processes
from sim.basics.release import differences, release, versions
from sim.basics.workers import planning_progress, progress_bar, usable_cores
from sim.basics.writing import check_writable
from sim.campaign.cluster import SAME_CODE, connect, on_cluster
from sim.campaign.store import MIXED_VERSIONS, Store
from sim.campaign.tally import Tally
from sim.campaign.task import BLOCK_TRIALS, ENGINES, MAX_TRIALS, Task, engine_note
from sim.devices.base import Device
from sim.devices.measured import Measured
from sim.planning.advice import warn_about_decoding
from sim.planning.deviation import Deviation
from sim.planning.footprint import RECONCILER_BYTES, check_fits, runs_that_fit
from sim.planning.options import CollectOptions, DeviationOptions
from sim.planning.plan import Plan
from sim.planning.sweep import combinations, with_swept
from sim.protocol.hashing import Hasher
from sim.protocol.schemes.choice import reconciler_for
from sim.protocol.schemes.own import Reconciler
from sim.scenarios import plan as make_plan
from sim.scenarios import with_device_read

if TYPE_CHECKING:
    from sim.campaign.rare.repeats import Ladders

_POPULATION_BYTES = 600
"""Bytes of memory for each round. The splitting engine holds up to three populations of 200 runs."""
MAX_LABEL = 1000
_checked: set[tuple[int, str]] = set()
"""The campaigns and tasks for which this process has shown that it has the user's own code."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Collected:
    tasks: list[str]
    """The identities of the campaign's tasks."""
    new_trials: int
    without_key: int
    """Scenarios left out because their plan has no key."""
    read_as: dict[str, Json] | None = None
    """How the file of the device was read, if there was one."""
    note: str = ""
    """What the engine leaves out or assumes."""


@dataclass(frozen=True)
class _Batch:
    task: Task
    seed: int
    blocks: tuple[tuple[int, int], ...]
    """The number of each block, and its trials."""
    hasher: str
    ladders: "Ladders"
    campaign: int
    """A random name for this call of `collect`."""

    def __call__(self) -> tuple[list[tuple[int, Tally]], dict[str, str]]:
        """The counts of each block, and the versions with which they were made."""
        task = self.task
        if (self.campaign, task.identity) not in _checked:
            task.check_users_code()
            _checked.add((self.campaign, task.identity))
        tallies = [
            (block, task.run_block(self.seed, block, trials, self.hasher, self.ladders))
            for block, trials in self.blocks
        ]
        return tallies, versions()


@listing_options
def collect(
    store: PathLike,
    trials: int | str,
    *,
    plan: Plan | PathLike | None = None,
    real_device: Device | None = None,
    reconciler: Reconciler | str | None = None,
    sweep: Mapping[str, Sequence[object]] | None = None,
    engine: str = "full",
    seed: int | str = 0,
    workers: int | str | None = None,
    scheduler: str | None = None,
    label: str | None = None,
    hasher: str = "fast",
    progress: bool = False,
    **options: Unpack[CollectOptions],
) -> Collected:
    """Run a campaign of many trials, or resume one. `sim.report` then judges its store.

    Args:
        store: the campaign's SQLite file, new or to resume.
        trials: how many each task should have in the end. A task is one plan with one real device.
        plan: from `sim.plan`, or its file. Without one, the scenario options below describe the plan.
        real_device: your own `sim.Device` or `sim.Adversary`, in place of the planned device. A change
            to its code, to a constant that it reads or to its outputs makes a new task.
        reconciler: your own `sim.Reconciler`, in place of our error correction. It is part of the task in the same way.
        sweep: for some options, their values. Every combination is a task.
        engine: "full" runs the whole protocol; "counts" only the Bell check; "splitting" measures rare aborts, and
            its trials are independent repeats.
        seed: the same one gives the same trials.
        workers: local processes; by default one for each core, as far as their runs fit in memory.
        scheduler: the address of a Dask cluster, to use in place of local processes.
        label: a note that reports show beside these tasks.
        hasher: "fast", or "galois", which is slow and gives the same bits.
        progress: show progress bars on stderr.
    """
    engine = values.one_of("engine", engine, ENGINES)
    trials, seed = values.whole("trials", trials, 1, MAX_TRIALS[engine]), values.whole("seed", seed, 0, values.MAX_SEED)
    workers = None if workers is None else values.whole("workers", workers, 1, 1024)
    if scheduler is not None and workers is not None:
        raise InputError("--workers counts local processes; leave it out with --scheduler.")
    if label is not None and len(label) > MAX_LABEL:
        raise InputError(f"--label may have at most {MAX_LABEL} characters, got {len(label)}.")
    if values.one_of("hasher", hasher, ("fast", "galois")) != "fast" and engine != "full":
        values.warn_of_no_effect("hasher", f"--engine {engine} hashes nothing")
    check_writable(store)
    if Path(store).exists():
        with Store.open(store):  # a wrong file is refused before the plans are made
            pass
    with planning_progress(show=progress):
        given = None if plan is None else Plan.of(plan)
        tasks, without_key = _tasks(given, real_device, reconciler, options, sweep or {}, engine)
    if not tasks:
        return Collected(tasks=[], new_trials=0, without_key=without_key)
    count = _local_workers(tasks, trials, workers, on_cluster=scheduler is not None)
    if engine == "full":
        for task in tasks:
            Hasher.of(hasher, task.plan)  # refuses a plan that is too large for this hasher
    if engine == "splitting" or (engine == "full" and scheduler is None):
        from sim.protocol.rehearsal import compile_kernels

        compile_kernels()  # once, and not in every worker
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(closing(connect(scheduler)))
        opened = stack.enter_context(Store.open(store, create=True))
        for task in tasks:
            opened.add_task(task, label and label.encode(errors="replace").decode())
        finished = {task: opened.finished(task, seed) for task in tasks}
        missing = sum(
            size - done.get(block, 0)
            for task, done in finished.items()
            for block, size in _unfinished_blocks(task, trials, done)
        )
        ladders = {task: _ladders(task, opened, progress) if engine == "splitting" else {} for task in tasks}
        campaign = secrets.randbits(64)
        batches = (
            _Batch(task, seed, blocks, hasher, ladders[task], campaign)
            for task, done in finished.items()
            for blocks in _in_batches(task, trials, done)
        )
        trials_worth_a_process = 16 * BLOCK_TRIALS[engine] if engine == "counts" else 1
        count = min(count, -(-missing // trials_worth_a_process)) or 1
        results = on_cluster(batches, client) if client else in_processes(batches, count)
        stack.enter_context(closing(cast(Generator[Any, None, None], results)))
        total = trials * len(tasks)
        unit = "repeats" if engine == "splitting" else "trials"
        bar = stack.enter_context(progress_bar("collect", total, unit, show=progress, initial=total - missing))
        changes = set()
        for job, (blocks, used) in results:
            batch = cast(_Batch, job)
            if client and used["diqkd-sim"] != release():
                raise WorkersLostError(f"a Dask worker has another release of diqkd-sim; {SAME_CODE}")
            change = differences(used, opened.versions(batch.task.identity))
            if change and change not in changes:
                _log.warning(f"A task's trials now come from {change}. {MIXED_VERSIONS}")
                changes.add(change)
            opened.add_blocks(batch.task, seed, blocks, used)
            for repeat in blocks[0][1].repeats or ():
                deepest = repeat.decoding or repeat.bell
                bar.set_postfix_str(f"the last reached level {len(deepest.chances)} of {len(deepest.levels)}", False)
            bar.update(sum(tally.trials - finished[batch.task].get(block, 0) for block, tally in blocks))
    identities = [task.identity for task in tasks]
    return Collected(
        tasks=identities,
        new_trials=missing,
        without_key=without_key,
        read_as=tasks[0].plan.read_as,
        note=engine_note((engine, task.plan) for task in tasks),
    )


def _local_workers(tasks: list[Task], trials: int, wanted: int | None, *, on_cluster: bool) -> int:
    """The number of local processes: those `wanted`, which must fit in memory, or else all that fit, one a core."""
    count = 0 if on_cluster else min(wanted or usable_cores(), trials * len(tasks))
    if unsteady := [value for task in tasks for known, value in task.users_code if not known.answers]:
        fault = f"{type(unsteady[0]).__name__} does not repeat its outputs from the same generator"
        remedy = "draw all its randomness from the `rng` that it is given, and keep its memory in its own attributes"
        if on_cluster:
            raise InputError(f"your {fault}, so no worker can be shown to have it; {remedy}.")
        _log.warning(f"Your {fault}, so only this process runs it, and no seed repeats a trial; {remedy}.")
        count = 1
    for task in tasks:
        population = task.engine == "splitting" and task.plan.definition.corrected
        if population or task.engine == "full":
            more = (_POPULATION_BYTES if population else 0) + (RECONCILER_BYTES if task.own_scheme else 0)
            if not wanted:
                count = min(count, max(1, runs_that_fit(task.plan, more_per_round=more)))
            if runs := max(count, bool(population)):  # the pilot runs here in any case
                check_fits(task.plan, runs=runs, more_per_round=more)
    return count


def _unfinished_blocks(task: Task, trials: int, done: Mapping[int, int]) -> Iterator[tuple[int, int]]:
    """The number and the full size of each block that is not yet finished."""
    size = BLOCK_TRIALS[task.engine]
    wanted = ((block, min(size, trials - block * size)) for block in range(-(-trials // size)))
    return ((block, count) for block, count in wanted if done.get(block, 0) < count)


def _ladders(task: Task, store: Store, progress: bool) -> "Ladders":
    """The levels of the task's stored repeats, or else those of a pilot."""
    if repeat := store.first_repeat(task):
        return {kind: climb.levels for kind, climb in repeat.climbs.items()}
    with progress_bar("pilot", None, "levels", show=progress) as bar:

        def reached(kind: str, number: int, chance: float) -> None:
            bar.set_postfix_str(f"level {number} towards {kind} aborts, at a chance of {chance:.1g}", refresh=False)
            bar.update()

        ladders = task.pilot(reached)
    if progress:
        counted = " and ".join(f"{len(levels)} for {kind} aborts" for kind, levels in ladders.items())
        _log.info(f"The pilot of task {task.identity[:6]} has set its levels: {counted.replace('bell', 'Bell')}.")
    return ladders


def _in_batches(task: Task, trials: int, done: Mapping[int, int]) -> Iterator[tuple[tuple[int, int], ...]]:
    """The unfinished blocks in batches. Each is some tenths of a second of work, or one trial."""
    due = _unfinished_blocks(task, trials, done)
    size = {"full": max(1, min(32, 1_000_000 // task.plan.rounds)), "counts": 4, "splitting": 1}[task.engine]
    while blocks := tuple(islice(due, size)):
        yield blocks


def _tasks(
    plan: Plan | None,
    own_device: Device | None,
    reconciler: object,
    options: Mapping[str, Any],
    sweep: Mapping[str, Sequence[object]],
    engine: str,
) -> tuple[list[Task], int]:
    """The distinct tasks, and the number of scenarios that have no key."""
    options = {name: value for name, value in options.items() if value is not None}
    if plan and isinstance(options.get("device"), Device):
        raise InputError("with a plan, give your device as real_device=; device= is the one that a plan is made for.")
    swept = combinations(sweep, CollectOptions, options)
    if plan and (fixed := with_swept(options, swept[0]).keys() - declared(DeviationOptions).keys()):
        raise InputError(f"a plan fixes {values.flag(min(fixed))} already; give either the plan or scenario options.")
    plans: dict[str, Plan] = {}
    measured: dict[str, Any] = {}
    tasks, without_key = {}, 0
    for combination in swept:
        scenario = with_swept(options, combination)
        deviation = Deviation.of(**{name: scenario.pop(name, None) for name in declared(DeviationOptions)})
        if (key := repr(scenario)) not in plans:
            if not plan:
                scenario = with_device_read(scenario | measured)
                measured = {"device": scenario["device"]} if isinstance(scenario.get("device"), Measured) else {}
            plans[key] = plan or make_plan(**scenario)
            if engine != "counts" and reconciler is None:
                warn_about_decoding(plans[key])
        own_scheme = reconciler_for(plans[key], reconciler) if plans[key].net_key_length else None
        task = Task.of(plans[key], engine, deviation, own_device, own_scheme)
        if task.plan.net_key_length:
            tasks[task.identity] = task
        else:
            without_key += 1
            _log.warning(
                f"Left out, as its plan has no key: {task.plan.rounds:,} rounds of {task.plan.device.description}."
            )
    return list(tasks.values()), without_key
