"""The gate: the one list of checks that rounds must pass before they bear a key.

`distill` runs it on one machine and at each of two sites, Bob runs it on the outputs that he has decoded, and `bell`
reports from it. A check that lacks a column passes, and is run again once that column is known. Passing proves nothing:
the gate only keeps out rounds that plainly break the theorems' assumptions. docs/lab-data.md says why a refusal costs
no soundness.

Each check's p-value is a bound at any length. A log meets at most `_RUNS_OF_CHECKS` of them, which share `FALSE_ALARM`
equally; where a run may stop at any time, so do all the rounds at which it could.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from math import exp, log1p
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from security.proofs.allowances import Allowances
from security.proofs.outcomes import KEY, TESTS, Counts
from sim.basics.errors import InputError
from sim.basics.marks import RUN, Marks
from sim.basics.rounding import up
from sim.devices import p_values
from sim.devices.base import Symbols
from sim.devices.inversion import Inversion
from sim.devices.labelling import Labelling
from sim.devices.statistics import best_labelling, frequencies
from sim.devices.table import Table
from sim.planning import outlook
from sim.planning.decoding_aborts import CAP_FOR_OUR_DECODER
from sim.planning.plan import Plan

FALSE_ALARM = 1e-7
"""A bound on the chance that any check refuses an honest log. A hundredth of the plan's completeness is one too."""
_A_BIAS = 0.2
"""A count that is off by less than this share may well come from a biased generator."""
_MOST_STOPS = 10**10
"""A log has at most so many rounds. A run that may stop at any time could stop just where a check looks worst."""

Fault = tuple[float, str]
"""A p-value, and a sentence with the cause and the remedy. The p-value is 0 for what no honest log has."""
Verdicts = dict[str, str | None]
"""For each check that was run: None if it passed, and else its sentence. A pass gives no figure away."""


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What is known of some rounds."""

    known: str
    """The columns that are known, such as "xa" at Alice's site before Bob's inputs are announced."""
    counts: NDArray[Any]
    """By [x, y, a, b], in the usual labelling. A column that is not known has one value throughout."""
    rounds: int | None = None
    """The rounds of the run, if `counts` leaves some out."""
    successions: NDArray[np.int64] | None = None
    """How often each code is followed by each. None if the order of the rounds is not known."""
    codes: Mapping[str, Symbols] = field(default_factory=dict)
    """The x, y, a and b of each code."""
    longest_lull: int = 0
    """The most rounds in a row in which no run of five equal x ends."""
    repeat: Fault | None = None
    trial_fault: str | None = None
    marks: Marks | None = None
    first_counts: NDArray[Any] | None = None
    """The counts of the first N rounds, where the plan was fitted to N rounds and the log has at least so many."""
    inverted: Mapping[Inversion, NDArray[Any]] = field(default_factory=dict)
    """For each `--invert`, the rounds to which it applies, by [x, y]."""
    turned: NDArray[Any] | None = None
    """Like `counts`, with a 1 in place of each output that is turned over in the end, and else a 0."""

    @property
    def inputs(self) -> NDArray[Any]:
        return self.counts.sum(axis=(2, 3))  # type: ignore[no-any-return]

    @property
    def has_both_inputs(self) -> bool:
        return set("xy") <= set(self.known)

    @property
    def is_whole(self) -> bool:
        return set(self.known) == set("xyab")


def _latitude(plan: Plan | None, *, with_crosstalk: bool = True) -> p_values.Latitude | None:
    """How far the plan's allowances let a log stray; None if no further than chance does."""
    allow = plan.claim.allow if plan else Allowances()
    crosstalk = allow.crosstalk if with_crosstalk else 0
    if plan is None or not (allow.bias or crosstalk):
        return None
    return p_values.Latitude(_input_corners(plan), crosstalk)


def _input_corners(plan: Plan) -> NDArray[np.float64]:
    return plan.definition.input_corners(plan.gamma, plan.claim.allow.bias)


def _inputs(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """The known inputs have the protocol's distribution, within the allowed bias."""
    if plan is None:
        return None
    counts, corners, rounds = evidence.inputs, _input_corners(plan), int(evidence.inputs.sum())
    x, y = np.indices(counts.shape)
    kinds = {"x=0": x == 0} if "x" in evidence.known else {}
    if "y" in evidence.known:
        kinds |= {f"y={value}": y == value for value in range(4)} | {"y=2 or 3": y >= 2}
    if evidence.has_both_inputs:
        kinds |= {f"x={i}, y={j}": (x == i) & (y == j) for i, j in np.ndindex(counts.shape)}
    found = {}  # each count, and the nearest chance that the plan allows
    for name, kind in kinds.items():
        count, chances = int(counts[kind].sum()), corners[:, kind].sum(axis=1)
        found[name] = count, float(np.clip(count / max(rounds, 1), chances.min(), chances.max()))
    never = [name for name, (count, chance) in found.items() if count and not chance]
    p_value, worst = min((p_values.misfit(count, rounds, chance), name) for name, (count, chance) in found.items())
    tests, due = int(counts[:, 2:].sum()), round(plan.gamma * plan.rounds)
    only_tests = "y" in evidence.known and plan.definition.has_key_rounds and tests == rounds
    tests_are_fixed = "y" in evidence.known and plan.definition.fixed_tests and rounds == plan.rounds
    remedy = ""
    if only_tests and p_value < level(plan):
        p_value, problem = 0, "this is a plain Bell test, without the key rounds y = 0 or 1"
    elif never:
        p_value, problem = 0, f"{found[never[-1]][0]:,} rounds have {never[-1]}, which it never draws"
    elif tests_are_fixed and tests != due:
        p_value, problem = 0, f"there are {tests:,} tests, and it has exactly {due:,}"
    else:
        problem = f"{found[worst][0]:,} rounds have {worst}, where about {rounds * found[worst][1]:,.0f} are due"
        if "score" in plan.definition.proofs and abs(found[worst][0] / max(rounds * found[worst][1], 1) - 1) < _A_BIAS:
            more = "a larger " if plan.claim.allow.bias else ""
            remedy = f" If the generators are biased, plan the next run with {more}--allow bias."
    return len(found) * p_value, (
        f"The inputs are not those of the plan's {plan.protocol} protocol with gamma = {plan.gamma:g}: {problem}; "
        f"give the plan that the run followed.{remedy}"
    )


def _ordered_rows(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """The rows are in time order, and the inputs follow no pattern."""
    if evidence.successions is None:
        return None
    p_value, name = p_values.order(evidence.successions, evidence.codes, _latitude(plan, with_crosstalk=False))
    corners = _input_corners(plan) if plan else evidence.inputs[None] / evidence.inputs.sum()
    p_x0, p_x1 = corners.sum(axis=2).min(axis=0).tolist()
    # Whatever came before, a block of RUN + 1 rounds is RUN equal x and then the other value with at least this chance.
    p_run_ends = p_x0**RUN * p_x1 + p_x1**RUN * p_x0
    blocks_in_lull = evidence.longest_lull // (RUN + 1) - 1
    p_lull = evidence.inputs.sum() * exp(log1p(-p_run_ends) * blocks_in_lull)
    return 2 * min(p_value, p_lull), (
        f"The rows are sorted or patterned by {name if p_value <= p_lull else 'x'}. If the log was sorted afterwards, "
        "export it in time order; if the inputs were really chosen so, the devices could foresee them."
    )


def _repeated_rounds(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """No stretch of rounds occurs twice, within a file or in two."""
    return evidence.repeat


def _trial_numbers(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """A file that numbers its rounds gives each a higher number than the one before."""
    return (0, evidence.trial_fault) if evidence.trial_fault else None


def _invert(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """Each --invert is in the plan, unless it affects only Bob's key rounds; none follows the other party's input."""
    for inversion, rounds in evidence.inverted.items():
        if plan and inversion not in plan.inversions and (inversion.output == "a" or rounds[:, 2:].any()):
            return 0, (
                f"--invert {inversion} changes what the rounds score, and signs that are chosen after the data would "
                "fit the score to them; it must be given to `diqkd plan`, before the run."
            )
    if evidence.turned is None or not evidence.has_both_inputs:
        return None
    return p_values.signalling(evidence.turned, _latitude(plan, with_crosstalk=False))[0], (
        "The rows that --invert turns over depend on the other party's input, which would fake a Bell violation; its "
        "columns must be known before the inputs."
    )


def _signalling(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """Neither party's outputs depend on the other's input, beyond what the allowances permit."""
    if not evidence.has_both_inputs:
        return None
    p_value, what = p_values.signalling(evidence.counts, _latitude(plan), evidence.rounds or 0)
    return p_value, f"{what}. Look for crosstalk or discarded rounds; S proves nothing while the devices signal."


def _beyond_quantum(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """No CHSH value exceeds 2√2 by more than chance allows."""
    tests = evidence.inputs[:, 2:]
    if not evidence.is_whole or not tests.all():
        return None
    p_value = p_values.beyond_quantum(evidence.counts, plan.inputs[:, 2:] if plan else tests, _latitude(plan))
    if p_value == 1:
        return None
    return p_value, (
        f"S = {best_labelling(evidence.counts, Labelling())[1]:.4f} exceeds the quantum limit 2.8284 by more than "
        "chance allows. Look for crosstalk, discarded rounds or swapped columns."
    )


def _fitted(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """The plan was not fitted to any of these rounds. A plan from a table of counts is matched by those counts."""
    if plan is None:
        return None
    shares_marks = evidence.marks is not None and evidence.marks.meets(plan.fitted_marks)
    if not shares_marks and _chance_of_fitted_counts(evidence, plan) >= _false_alarm_per_check(plan):
        return None
    return 0, (
        "The plan was fitted to these very rounds, or to some of them, and the theorems hold only for a plan that is "
        "fixed beforehand; plan from one log, and distil another."
    )


def _chance_of_fitted_counts(evidence: Evidence, plan: Plan) -> float:
    """The chance that fresh rounds begin with the very counts that the plan was fitted to; 1 if these do not."""
    counts = evidence.first_counts
    if counts is None:
        return 1.0
    inputs = counts.sum(axis=(2, 3))
    if inputs.tolist() != plan.fitted_to:
        return 1.0
    if plan.definition.fixed_tests:  # the number of tests then agrees by design
        logarithm = _log_most_likely(inputs[:, :2].ravel()) + _log_most_likely(inputs[:, 2:].ravel())
    else:
        logarithm = _log_most_likely(inputs.ravel())
    # The fit keeps the frequency of a party's outputs for each of its inputs, so those agree too.
    if "a" in evidence.known:
        outputs, planned = counts.sum(axis=(1, 3)), plan.device.table[:, 2].sum(axis=2)
    else:
        outputs, planned = counts[:, 2:, :, :2].sum(axis=(0, 2)), plan.device.table[0, 2:, :, :2].sum(axis=1)
    if np.allclose(outputs, outputs.sum(axis=1, keepdims=True) * planned, rtol=0, atol=0.5):
        logarithm += sum(map(_log_most_likely, outputs))
    return exp(logarithm)


def _log_most_likely(counts: NDArray[Any]) -> float:
    """The logarithm of the highest chance that any multinomial distribution gives these counts."""
    total = max(1, counts.sum())
    return float(gammaln(total + 1) + np.sum(xlogy(counts, counts / total) - gammaln(counts + 1)))


def _devices(evidence: Evidence, plan: Plan) -> Iterator[Table]:
    """The planned device; and the one that the rounds show, which may be better, if both outputs are known."""
    yield plan.device.table
    if evidence.is_whole:
        yield frequencies(evidence.counts, plan.device.table)


def _enough_rounds(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """The plan gains at least one bit of key from this many rounds."""
    if plan is None or plan.net_key_length:
        return None
    if any(outlook.abort_chance(plan, table) < 0.5 for table in _devices(evidence, plan)):
        return None
    return 0, f"The plan gives no key from {plan.rounds:,} rounds."


def _decoder(evidence: Evidence, plan: Plan | None) -> Fault | None:
    """Our decoder, and not just the code that the plan assumes, can keep the cap and leave a key."""
    if plan is None or not plan.net_key_length:
        return None
    if plan.code:
        from sim.protocol.schemes.choice import failure_with_matrix  # late, so that `bell` starts without numba

        if (chance := failure_with_matrix(plan)) <= 0.5:
            return None
        return 0, f"The plan's matrix fails in about {chance:.0%} of simulated runs; plan with one that has more rows."
    if plan.forecast.depends_on_leak:
        chance_of_failure, tolerated = outlook.abort_chance, 0.5
    else:
        chance_of_failure, tolerated = outlook.decoding_abort, max(outlook.TOLERATED, plan.parameters["eps_ec"])
    if any(chance_of_failure(plan, table) <= tolerated for table in _devices(evidence, plan)):
        return None
    return 0, (
        f"With our decoder and the plan's cap of {plan.ec_max:,} bits, the run would abort with a chance of about "
        f"{up(chance_of_failure(plan, plan.device.table), '.2g')}. {CAP_FOR_OUR_DECODER}"
    )


CHECKS: dict[str, Callable[[Evidence, Plan | None], Fault | None]] = {
    "repeated-rounds": _repeated_rounds,
    "trial-numbers": _trial_numbers,
    "inputs": _inputs,
    "ordered-rows": _ordered_rows,
    "invert": _invert,
    "signalling": _signalling,
    "beyond-quantum": _beyond_quantum,
    "fitted": _fitted,
    "enough-rounds": _enough_rounds,
    "decoder": _decoder,
}
_RUNS_OF_CHECKS = 20
"""The most checks that could err on one log, over both sites and all stages. They share the false alarms equally."""


def _false_alarm_per_check(plan: Plan | None) -> float:
    return min(FALSE_ALARM, plan.planned_completeness / 100 if plan else 1) / _RUNS_OF_CHECKS


def level(plan: Plan | None) -> float:
    """The p-value below which one check refuses."""
    return _false_alarm_per_check(plan) / (_MOST_STOPS if plan and plan.claim.may_stop else 1)


def faults(evidence: Evidence, plan: Plan | None, below: float, names: Collection[str] = CHECKS) -> dict[str, str]:
    """For each of the named checks whose p-value is less than `below`, its sentence, by the check's name."""
    results = {name: CHECKS[name](evidence, plan) for name in names}
    return {name: fault[1] for name, fault in results.items() if fault and fault[0] < below}


class RefusedRoundsError(InputError):
    """The rounds fail a check of the gate."""

    def __init__(self, log: object, check: str, sentence: str) -> None:
        super().__init__(f"the rounds of {log} fail the check {check}. {sentence}")
        self.check = check

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        """Pickle it as a plain InputError with the same message."""
        return InputError, (str(self),)


def require(evidence: Evidence, plan: Plan | None, log: object, names: Collection[str] = CHECKS) -> None:
    """Raise RefusedRoundsError for the first of these checks that fails. `log` names the rounds in its message."""
    for name in names:
        if failed := faults(evidence, plan, level(plan), [name]):
            raise RefusedRoundsError(log, name, failed[name])


def check_outputs(plan: Plan, by_outcome: Counts) -> Verdicts:
    """The checks that need both parties' outputs, for Bob to run on his copy of Alice's bits.

    Alice has flipped some of her key bits, so her test bits are flipped likewise before the two are compared. Any draws
    will do for that, as long as they know nothing of the rounds.
    """
    counts, tests = np.zeros((2, 4, 2, 2), np.int64), by_outcome[TESTS].reshape(2, 2, 2, 2)
    counts[:, 2:] = tests
    failed = faults(Evidence(known="xyab", counts=counts), plan, level(plan), ["beyond-quantum"])
    flipped = np.random.default_rng(0).binomial(tests, plan.flip)
    counts[:, 2:] += flipped[:, :, ::-1] - flipped
    counts[[0, 1], [0, 1], :, 0] = by_outcome[KEY].reshape(2, 2)
    failed |= faults(Evidence(known="xyab", counts=counts, rounds=plan.rounds), plan, level(plan), ["signalling"])
    return {name: failed.get(name) for name in ("beyond-quantum", "signalling")}
