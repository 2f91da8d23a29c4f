"""Sources with parameters: `--set`, `diqkd devices`, a user's own, and one that is added as a file."""

import inspect
import json
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

import sim
from sim.devices import sources

QUICK = {"protocol": "single-basis", "flip": 0, "rounds": 1e6}
WORDS = "--protocol coordinated --flip 0"


class Dephased(sim.Source):
    """A Bell pair that loses its phase."""

    name = "dephased"
    phase_flips = sim.Source.parameter(0.01, "The chance of a phase flip.", high=0.5)
    repetition = sim.Source.parameter(50, "Rounds a second.", unit="Hz", high=1e9)
    settings = MappingProxyType({"bob": [0.7, -0.7]})

    def table(self, settings):
        state = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
        state[0, 3] = state[3, 0] = 0.5 - self.phase_flips
        return sim.TableDevice.from_state(state, alice=[0, np.pi / 2], bob=[0, np.pi / 2, *settings["bob"]]).table

    def event_rate(self, settings):
        return self.repetition


def test_set_and_the_short_forms_and_a_table_in_a_file_give_one_plan(diqkd):
    Path("s.toml").write_text("[set]\nefficiency = [0.98, 0.99]\ndark-counts = 1e-4\nvisibility = 0.5")
    ways = (
        "--efficiency 0.98,0.99 --dark-counts 1e-4",
        "--set efficiency=0.98,0.99 --set dark-counts=1e-4",
        "--scenario s.toml --set visibility=1",
    )
    first, *others = (diqkd(f"plan {WORDS} {words} --json").json for words in ways)
    by_dict = sim.plan(protocol="coordinated", flip=0, set={"efficiency": (0.98, 0.99), "dark_counts": 1e-4})
    assert others == [first, first] and by_dict.key_length == first["key_length"] > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set efficiency", "NAME=VALUE"),
        ("--efficiency 0.9 --set visibilty=1", "did you mean visibility"),
        ("--efficiency 0.9 --set efficiency=0.8", "only one"),
        ("--set efficiency=0.9 --set efficiency=0.8", "twice"),
        ("--set efficiency=2", "between 0.01 and 1"),
        ("--set efficiency=0.9 --noise 0.1", "each describe a device"),
    ],
)
def test_bad_parameters(refusal, words, message):
    assert message in refusal(f"plan {words}")


@pytest.mark.slow
def test_a_users_source_is_tuned_timed_stored_and_run(diqkd):
    plan = sim.plan(**QUICK, source=Dephased, set={"phase-flips": "5%"})
    assert plan.device.chsh == pytest.approx(2 * np.hypot(1, 0.9))  # Horodecki
    assert plan.duration_seconds == 20_000 and plan.key_length > 0
    assert sim.plan(**QUICK, source=Dephased(phase_flips=0.05)).to_dict() == plan.to_dict()
    plan.save("plan.json")
    assert "phase_flips 0.05" in diqkd("run --plan plan.json --seed 1").out
    assert sim.plan(**QUICK, source=Dephased, set={"phase-flips": "5%"}, proof="score").key_length > plan.key_length


@pytest.mark.slow
def test_a_sweep_varies_a_sources_parameter_and_the_protocol():
    over = {"phase-flips": [0.01, 0.05], "protocol": ["single-basis", "coordinated"]}
    swept = sim.sweep(over, source=Dephased, flip=0, workers=1)
    assert swept.settings[1] == {"phase_flips": 0.01, "protocol": "coordinated"}
    assert [plan.protocol for plan in swept.plans] == 2 * over["protocol"]
    assert swept.plans[0].key_length > swept.plans[2].key_length > 0


def test_one_new_file_adds_a_source(diqkd, monkeypatch, tmp_path, request):
    imports = "from types import MappingProxyType\nimport numpy as np\nimport sim\n"
    (tmp_path / "dephased.py").write_text(imports + inspect.getsource(Dephased))
    monkeypatch.setattr(sources, "__path__", [*sources.__path__, str(tmp_path)])
    sources.built_in.cache_clear()
    request.addfinalizer(sources.built_in.cache_clear)
    listed = {own["name"]: own for own in diqkd("devices --json").json["sources"]}
    assert listed["dephased"]["parameters"][1].items() >= {"name": "repetition", "unit": "Hz", "default": 50}.items()
    assert all(word in diqkd("devices").out for word in ("oxford-2022", "spdc", "dark-counts", "loses its phase"))
    assert diqkd(f"plan {WORDS} --source dephased --set repetition=4 --json").json["event_rate"] == 4


def test_a_plan_with_spoilt_settings_is_refused(refusal):
    data = sim.plan(protocol="coordinated", flip=0, efficiency=0.99).to_dict()
    for spoilt in ({"state": "x"}, {"bob": [1]}, {"source": []}, {"visibility": float("nan")}):
        device = data["device"] | {"settings": data["device"]["settings"] | spoilt}
        Path("plan.json").write_text(json.dumps(data | {"device": device}))
        assert "refused" in refusal("plan --plan plan.json")
