"""All that is said differently of a fixed length and of a variable one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from security.forecast.honest import Limit
from security.proofs.outcomes import OUTCOMES
from sim.basics.rounding import down, up

if TYPE_CHECKING:
    from sim.planning.plan import Plan


def words_for(plan: "Plan") -> "FixedLength":
    return {"fixed": FixedLength, "variable": VariableLength}[plan.length](plan)


def bounds_text(limit: Limit) -> str:
    """
    >>> bounds_text(Limit("wins", 1200, 1250, None))
    'at least 1,250'
    """
    digits = ",.0f" if isinstance(limit.value, int) else ",.1f"
    if limit.least is None:
        return f"at most {down(limit.most or 0, digits)}"
    if limit.most is None:
        return f"at least {up(limit.least, digits)}"
    return f"{up(limit.least, digits)} to {down(limit.most, digits)}"


def tolerance_text(plan: "Plan") -> str:
    if not plan.tolerance or plan.tolerance["chsh"] == plan.device.chsh:
        return "nothing worse than planned"
    qber, chsh = plan.tolerance["qber"], f"S down to {plan.tolerance['chsh']:.8g}"
    return chsh if qber is None else f"a QBER of up to {100 * qber:.8g}% or {chsh}, if the other is as planned"


@dataclass(frozen=True)
class FixedLength:
    plan: "Plan"

    def acceptance(self) -> str:
        """The runs that pass the Bell check."""
        limits = self.plan.forecast.limits(np.zeros(OUTCOMES, np.int64), 0)
        *others, last = (f"{bounds_text(limit)} {limit.name}" for limit in limits)
        return f"{', '.join(others)} and {last}" if others else last

    def key_claim(self) -> str:
        """The words that follow the number of key bits in a report."""
        return f", proved at soundness {up(self.plan.soundness)}"

    def length_lines(self) -> Iterator[str]:
        yield from ()

    def leak_line(self, shannon_limit: float) -> str:
        return f"Leak cap   {up(self.plan.ec_max / shannon_limit, '.3f')} times the Shannon limit"

    def methods(self, consumed: str) -> list[str]:
        """The sentences of a methods paragraph on the Bell check and the key."""
        plan, check = self.plan, f"A run needed {self.acceptance()}."
        if not plan.net_key_length:
            return [check, "The theorem gives no net key for these figures."]
        return [check, f"Toeplitz hashing then gives {plan.key_length:,} bits{consumed}{self.key_claim()}."]

    def after_decoding_abort(self) -> str:
        return self._remedy("plan for a higher error rate")

    def after_bell_abort(self, broken: list[Limit]) -> str:
        if broken and all(limit.name == "untested rounds" for limit in broken):
            return (
                "That is chance in drawing the tests, and no fault of the device. A lower --completeness makes it "
                "rarer."
            )
        too_low = {limit.name for limit in broken if limit.value < (limit.least or 0)}
        too_high = {limit.name for limit in broken} - too_low
        if "losses" in too_low or "wins" in too_high:
            return "The device is better than this stored plan allows. A new plan has no limit on that side."
        return self._remedy("plan for a lower S")

    def _remedy(self, remedy: str) -> str:
        if self.plan.code:  # whose tolerance is not known
            return f"For the next run, {remedy}."
        tolerated = f"The plan tolerates {tolerance_text(self.plan)}."
        if "score" not in self.plan.definition.proofs:
            return f"{tolerated} For the next run, {remedy}."
        return f"{tolerated} With --length variable a worse device gives a shorter key instead; or {remedy}."


class VariableLength(FixedLength):
    def acceptance(self) -> str:
        whenever = ", whenever it stops" if self.plan.claim.may_stop else ""
        leak = " and its leak" if self.plan.forecast.depends_on_leak else ""
        return f"any run that gains a bit{whenever}; the length follows its total score{leak}"

    def key_claim(self) -> str:
        return " in a typical run that does not abort"

    def length_lines(self) -> Iterator[str]:
        plan = self.plan
        yield (
            f"Length     {plan.expected_key_length:,} bits on average, with a deviation of "
            f"{plan.key_length_deviation:,} (predicted); each run's is proved at soundness {up(plan.soundness)}"
        )

    def leak_line(self, shannon_limit: float) -> str:
        ratio = self.plan.budget["error_correction"] / shannon_limit
        return f"Leak       {ratio:.3f} times the Shannon limit, under a cap of {self.plan.ec_max:,}"

    def methods(self, consumed: str) -> list[str]:
        plan = self.plan
        return [
            "Toeplitz hashing gives each run the length that its total score and leak have earned, proved at "
            f"soundness {up(plan.soundness)}.",
            f"For the planned device we predict {plan.expected_key_length:,} ± {plan.key_length_deviation:,} "
            f"bits{consumed}.",
        ]

    def after_decoding_abort(self) -> str:
        return "The cap of a variable length is met only where no key would be left, unless --ec-max has set it."

    def after_bell_abort(self, broken: list[Limit]) -> str:
        return (
            "The run has not earned a bit: its score does not pay for its leak and the finite-size terms. In an "
            "experiment, `diqkd bell LOG --plan PLAN` shows that balance before the log is spent."
        )
