"""Several logs are one run, in the order given."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sim
from tests.sim.formats.samples import COLUMNS
from tests.sim.formats.test_layouts import CHSH

LOG = pd.DataFrame(COLUMNS)


def days(log, cuts, prefix="day"):
    for day, (start, stop) in enumerate(zip([0, *cuts], [*cuts, len(log)], strict=True)):
        log[start:stop].to_csv(f"{prefix}{day}.csv", index=False)
    return [f"{prefix}{day}.csv" for day in range(len(cuts) + 1)]


@pytest.mark.slow
def test_joint_logs_and_each_partys_are_joined(diqkd):
    hers, his = days(LOG[[*"xa"]], [701, 1400], "alice"), days(LOG[[*"yb"]], [701, 1400], "bob")
    by_day = [name for pair in zip(hers, his, strict=True) for name in pair]
    for names in (days(LOG, [1000]), days(LOG, [3, 1400], "third"), hers + his, by_day):
        result = diqkd("bell --json --plot p.png", *names).json
        assert (result["rounds"], result["chsh"]) == (2000, pytest.approx(CHSH)) and "joined" in result["read_as"][
            "layout"
        ]


def test_logs_that_overlap_or_differ_in_kind_are_refused(refusal):
    days(LOG, [1000])
    for name, frame in {
        "grown": LOG,
        "late": LOG[700:],
        "bobs": LOG[1000:][[*"yb"]],
        "signs": LOG[1000:].assign(a=1 - 2 * LOG.a, b=1 - 2 * LOG.b),
        "table": LOG.value_counts().reset_index(),
    }.items():
        frame.to_csv(f"{name}.csv", index=False)
    for second, message in {
        "day0": "given twice",
        "grown": "a round may count once",
        "late": "round 769 of day0.csv stands again from round 69 of late.csv",
        "bobs": "the other files must be such logs too",
        "signs": "of signs.csv",
        "table": "table of counts",
    }.items():
        assert message in refusal(f"bell day0.csv {second}.csv")


def test_a_key_from_several_logs(small_plans):
    plan = small_plans["coordinated"]
    names, usual = days(pd.DataFrame(sim.sample(plan, 1)), [10_001, 33_333]), sim.run(plan, 1)
    outcome = sim.distill(plan, *names)
    assert outcome.keys_equal and (outcome.wins, outcome.ec_leak) == (usual.wins, usual.ec_leak)
    assert np.array_equal(outcome.transcript[0].bits.data, usual.transcript[0].bits.data) and not list(
        Path().glob("*.spent")
    )
