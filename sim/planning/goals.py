"""What a scenario asks of the search, and what its protocol gives in the limit of many rounds."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from security.forecast.asymptotic import LOCAL_NOISE, last_positive
from security.forecast.closed_forms import chsh_of, win_of, win_of_chsh
from security.proofs.arithmetic import Floats
from security.proofs.counting import KEY_SHARE
from security.search.goal import EVEN, Biases, Goal
from security.search.rates import ONE_BASIS, asymptotic_rate, best_entropy, flips_for
from sim.devices.models import werner
from sim.devices.source import Source
from sim.devices.source_search import Found, best_settings
from sim.devices.table import Table, TableDevice
from sim.planning.correction import Correction, key_entropy
from sim.planning.protocols import PROTOCOLS
from sim.planning.scenario import Scenario


def event_rate_of(scenario: Scenario, device: TableDevice) -> float | None:
    """The rounds a second: the scenario's, or else those of the device's source at its settings."""
    rate, source = scenario.event_rate, device.source
    if rate is None and source and device.settings:
        rate = source.event_rate(source.settings_in(device.settings))
    return None if rate is None else float(rate)


def goal_for_device(scenario: Scenario, device: TableDevice) -> Goal:
    return goal_for(scenario, device.table, round(scenario.rounds_at(event_rate_of(scenario, device))))


def goal_for(scenario: Scenario, table: Table, rounds: Any) -> Goal:
    """The goal for an honest device with this table. While settings are tuned, the rounds need not be whole."""
    protocol = scenario.definition

    @lru_cache(maxsize=64)
    def correction(biases: Biases) -> Correction:
        return Correction(protocol.with_biases(biases), table)

    @lru_cache(maxsize=256)
    def inputs(gamma: float, biases: Biases) -> Floats:
        return protocol.with_biases(biases).input_table(gamma)

    @lru_cache(maxsize=256)
    def ec_cost(rounds: float, gamma: float, flip: float, eps_ec: float, biases: Biases) -> float:
        return correction(biases).cost(scenario.ec, rounds, gamma, flip, eps_ec)

    def real_leak(rounds: float, gamma: float, flip: float, eps_ec: float, biases: Biases) -> tuple[float, float]:
        return correction(biases).real_cost(scenario.ec, rounds, gamma, flip, eps_ec)

    # A factor costs the same at any ε_EC, so the search would leave that nothing.
    by_factor = (0.1, 0.1) if scenario.proof == "score" else (0.49, 0.5)
    ec_share = {"ldpc": (0.1, 0.95), "ideal": (1e-6, 0.95)}.get(str(scenario.ec), by_factor)
    return Goal(
        protocol=scenario.protocol,
        security=scenario.security,
        soundness=scenario.soundness,
        completeness=scenario.completeness,
        bounds=scenario.bounds,
        gamma=scenario.gamma,
        flip=scenario.flip,
        ec_max=scenario.ec_max,
        tag_bits=scenario.tag_bits,
        rounds=rounds,
        table=table,
        w_exp=win_of(table),
        ec_cost=ec_cost,
        ec_share=ec_share if protocol.corrected else (0, 0),
        inputs=inputs,
        biased=protocol.biased and not scenario.biases,
        biases=scenario.biases or EVEN,
        by_table=scenario.score == "table",
        keeps_bobs_bit=protocol.hashes_bobs_bit,
        real_leak=real_leak if scenario.length == "variable" else None,
        assured=scenario.assured,
        allow=scenario.allow,
    )


def _shrinkage(flip: float) -> float:
    """Flips shrink a loss as they shrink a gain, by about this factor. Dividing by it lets rates near 0 be compared."""
    return (1.001 - 2 * flip) ** 2


class LongRun:
    """A scenario with infinitely many rounds. A protocol without a published theorem is taken as `single-basis`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.protocol = scenario.definition if scenario.definition.securities else PROTOCOLS[ONE_BASIS]
        self._share = KEY_SHARE[self.protocol.name]
        self._flips = flips_for(self.protocol.name, scenario.bounds) if scenario.flip is None else (scenario.flip,)

    def _entropy(self, win: float, flip: float) -> float:
        return self._share * best_entropy(self.protocol.name, win, flip, self.scenario.bounds)

    def entropy_from_chsh(self, table: Table, flip: float) -> float:
        """The entropy of a round given Eve, from the CHSH value alone."""
        return self._entropy(win_of_chsh(chsh_of(table)), flip)

    def noise_threshold(self) -> float:
        """The Werner noise up to which some number of rounds gives a key, with the scenario's error correction."""
        if not self.scenario.definition.corrected:
            return LOCAL_NOISE

        def rate(noise: float) -> float:
            if self.scenario.ec == "ideal":
                options: dict[str, Any] = {"protocol": self.protocol.name, "bounds": self.scenario.bounds}
                return max(asymptotic_rate(noise, p, **options) / _shrinkage(p) for p in self._flips)
            device = werner(noise)
            cost = partial(Correction(self.protocol, device.table).cost, self.scenario.ec, 1e20, 1e-12)
            return max((self._entropy(device.win, p) - cost(p, 1e-3) / 1e20) / _shrinkage(p) for p in self._flips)

        return last_positive(rate)

    def settings(self, source: Source, entropy: Callable[[Table, float], float], *, overhead: float) -> Found:
        """The source's settings with the best rate, given a round's entropy and the overhead of error correction."""

        def rate(table: Table, flip: float) -> float:
            leak = key_entropy(self.protocol, table, flip)
            return entropy(table, flip) - leak - (overhead - 1) * leak * (1 - leak / self._share)

        return best_settings(source, rate, self._flips if len(self._flips) <= 5 else (0.0, 0.01, 0.1, 0.3))
