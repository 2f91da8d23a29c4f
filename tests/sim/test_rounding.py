"""A printed bound still holds."""

import json
import re
from fractions import Fraction
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from sim.basics.rounding import down, up


@given(st.floats(-1e15, 1e15), st.sampled_from([".1g", ".3g", ".6g", ".0f", ".4f", ".10f"]))
def test_the_value_lies_between_its_roundings_and_one_is_the_nearest(value, spec):
    low, high = Fraction(down(value, spec)), Fraction(up(value, spec))
    assert low <= Fraction(repr(value)) <= high
    assert float(format(value, spec)) in (float(low), float(high))


def test_plans_and_runs(diqkd):
    options = "--protocol coordinated --rounds 5e4 --noise 0.01 --soundness 1.2349e-6 --completeness 0.01234561"
    text, plan = diqkd(f"plan {options}").out, diqkd(f"plan {options} --json").json
    assert "soundness 1.24e-06" in text and "soundness 1.24e-06" in diqkd(f"run {options} --seed 1").out
    aborts = re.search(r"at most (\S+): Bell check (\S+) \(proved\), decoding (\S+)", text).groups()
    bounds = plan["completeness"], plan["parameters"]["eps_pe"], plan["parameters"]["eps_ec"]
    assert all(bound <= float(shown) < 1.01 * bound for shown, bound in zip(aborts, bounds, strict=True))
    assert float(re.search(r"Rate +(\S+)", text)[1]) <= plan["key_length"] / 5e4
    entropy, *costs, key = (int(bits.replace(",", "")) for bits in re.findall(r"^  [-= ] +([\d,]+)  ", text, re.M))
    assert entropy - sum(costs) == key == plan["key_length"]


def test_a_printed_line_is_not_beaten_by_its_own_attack(diqkd):
    text = diqkd("certify --bell 1,1,1,-0.70710678 --slope 5 --out c.json").out
    slope, local, sign, offset = re.search(r">= (\S+) \(S - (\S+)\) (.) (\S+)", text).groups()
    attack = json.loads(Path("c.json").read_text())["attack"]
    assert 0 <= attack["entropy"] - float(slope) * (attack["bell_value"] - float(local)) - float(sign + offset) < 1e-6
    assert "-0.70710678" in text


def test_the_limits_in_a_message_are_themselves_allowed(diqkd, refusal):
    most = re.search(r"and (\S+),", refusal("plan --chsh 2.9 --qber 0.01"))[1]
    assert diqkd(f"plan --chsh {most} --qber 0.01").status == 0
