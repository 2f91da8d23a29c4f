import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

from tests.conftest import Result
from tests.sim.relay import Relay
from tests.sim.sites import PARTIES, command, words


@pytest.fixture(scope="module")
def sites():
    """Runs a command line at each site, in two processes that stay for all tests."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as alice, ProcessPoolExecutor(1, context) as bob:

        def run(relay=None, hers="", his="", plans=("plan.json", "plan.json")):
            relay = relay or Relay()
            own = zip((alice, bob), PARTIES, (hers, his), plans, strict=True)
            started = [
                pool.submit(command, Path.cwd(), f"{words(party, relay, plan)} {more}", os.environ["XDG_STATE_HOME"])
                for pool, party, more, plan in own
            ]
            return [Result(*future.result(180)) for future in started]

        yield run


@pytest.fixture
def plan(small_plans):
    return small_plans["coordinated"]
