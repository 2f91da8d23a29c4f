"""The library as a notebook and an editor see it."""

import inspect
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import security
import sim

ROOT = Path(__file__).parents[2]
WORDS = "--protocol coordinated --rounds 5e4 --noise 0.01 --flip 0"
OPTIONS = {"protocol": "coordinated", "rounds": 5e4, "noise": 0.01, "flip": 0}
MARKUP = "<img src=x onerror=alert(1)>$x$"


@pytest.fixture
def plan(small_plans):
    return small_plans["coordinated"]


def check_views(result, printed, rows):
    assert f"{result}\n" == printed and len(repr(result)) < 120
    assert result._repr_html_().count("<") == 2 and len(result.table()) == rows
    assert isinstance(figure := result.plot(), Figure) and figure._repr_png_().startswith(b"\x89PNG")


def test_plans_and_outcomes_print_as_the_commands_do(diqkd, plan):
    check_views(plan, diqkd(f"plan {WORDS} --security collective").out, 1)
    check_views(sim.run(plan, 1), diqkd(f"run {WORDS} --seed 1").out.rpartition("Keys  ")[0], 1)
    hopeless = sim.plan(noise=0.2, flip=0)
    check_views(hopeless, diqkd("plan --noise 0.2 --flip 0").out, 1)
    assert "Threshold" in str(hopeless) and plan.table().key_length[0] == plan.key_length


@pytest.mark.slow
def test_sweeps_comparisons_and_reports_print_as_the_commands_do(diqkd, plan):
    swept = sim.sweep({"soundness": [1e-3, 1e-6]}, workers=1, **OPTIONS)
    check_views(swept, diqkd(f"plan {WORDS} --sweep soundness=1e-3,1e-6 --workers 1").out, 2)
    compared = sim.compare(**OPTIONS)
    check_views(compared, diqkd(f"compare {WORDS}").out, 1)
    assert isinstance(compared, list) and compared[0].plan.key_length == plan.key_length
    sim.collect("s.db", 100, plan=plan, engine="counts", label=MARKUP[:28], workers=1)
    check_views(sim.report("s.db"), diqkd("report s.db").out, 1)
    assert "&lt;img src=x" in sim.report("s.db")._repr_html_()


def test_a_table_in_memory_is_read_like_its_file(diqkd, plan, no_planning):
    rounds = sim.sample(plan, 1)
    frame = pd.DataFrame(rounds).rename(columns={"known": MARKUP})
    frame.to_csv("log.csv", index=False)
    from_file = sim.bell("log.csv")
    check_views(from_file, diqkd("bell log.csv").out, 1)
    assert sim.bell(frame) == from_file == pickle.loads(pickle.dumps(from_file))
    counts = frame.groupby(list("xyab")).size().to_frame("count")
    halves = [frame[:20_000], frame[20_000:]]
    for data in ([rounds], [counts], [frame[["x", "a"]], frame[["y", "b"]]], [halves], [frame.astype("category")]):
        assert sim.bell(*data).chsh == from_file.chsh
    assert sim.bell(frame.groupby(list("xyab")).size()).chsh == from_file.chsh
    assert isinstance(sim.bell(frame, plan=plan).plot(), Figure)


def test_keys_and_plans_come_from_tables_in_memory(plan):
    rounds = sim.sample(plan, 1)
    assert sim.distill(plan, rounds).keys_equal and not list(Path().glob("*"))
    pd.DataFrame(rounds).to_csv("log.csv", index=False)
    fitted = [sim.plan(device=own, protocol="coordinated", flip=0) for own in (rounds, "log.csv")]
    assert fitted[0].key_length == fitted[1].key_length > 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "empty"),
        (pd.DataFrame(columns=list("xyab")), "empty"),
        ({"x": [0, 1], "y": [2, 3], "a": [0, 1], "b": [0]}, "differ in length"),
        ({"x": 0}, "flat list"),
        ({"x": [0, 1] * 4, "y": [2, 2, 3, 3] * 2, "a": [0, 1] * 4, "b": [0, 1, np.nan, 1] * 2}, "line 3"),
        (np.zeros((5, 4)), "not a ndarray"),
    ],
)
def test_bad_tables_in_memory_are_refused(data, message):
    with pytest.raises(sim.InputError, match=message):
        sim.bell(data)


def test_the_closed_forms_take_arrays():
    p = np.array([[0, 0.11], [0.5, 1]])
    assert security.binary_entropy(p) == pytest.approx(stats.entropy([p, 1 - p], base=2))
    assert security.one_basis_entropy([2, 8**0.5], [[0], [0.5]]) == pytest.approx(np.array([[0, 1], [1, 1]]))
    assert security.asymptotic_rate(pd.Series([0, 0.0715]), protocol="single-basis") == pytest.approx([1, 0], abs=1e-3)
    assert security.noise_threshold([0], protocol="single-basis") == pytest.approx([0.0715], abs=1e-4)
    assert security.attack_noise_limit([0.3, 0.5]) == pytest.approx([0.0951, 0.0957], abs=1e-4)
    assert type(security.binary_entropy(0.5)) is float and np.isnan(security.binary_entropy([np.nan])).all()


@pytest.mark.parametrize("name", ["plan", "compare", "sweep", "run", "sample", "collect", "bell", "distill", "serve"])
def test_every_option_has_a_type_and_help(name):
    function = getattr(sim, name)
    assert not re.search(r"(?<!tuple\[typing\.)\bAny\b", str(inspect.signature(function)))
    for keyword, parameter in inspect.signature(function).parameters.items():
        assert parameter.annotation is not parameter.empty
        if parameter.kind == parameter.KEYWORD_ONLY:
            assert re.search(rf"\b{keyword}(, \w+)*: \S+ \S+", function.__doc__), keyword


@pytest.mark.parametrize("command", ["plan", "compare", "run", "collect", "bell", "distill", "serve"])
def test_help_is_short_and_help_all_has_the_rest(diqkd, command):
    short, everything = (
        set(re.findall(r"^  (--[\w-]+)", diqkd(f"{command} {own}").out, re.M)) for own in ("--help", "--help-all")
    )
    assert len(short) <= 13 and short < everything and "--decimal" in everything - short
    examples = re.findall(rf"^  diqkd {command} (.*)", diqkd(f"{command} --help").out, re.M)
    assert len(examples) >= 2 and set(re.findall(r"--[\w-]+", " ".join(examples))) <= everything


SCRIPT = """
import numpy as np
import security, sim

plan = sim.plan(rounds=1e6, noise="2%", set={})
outcome = sim.run(plan, seed=1, true={"qber": 0.03})
sim.collect("s.db", 5, plan=plan, engine="counts", adversary="lhv")
bits: int = plan.key_length + outcome.key_length + sim.compare(noise=0.01)[0].net_key_length
chsh: float = sim.bell(sim.sample(plan)).chsh + security.binary_entropy(0.1)
passed: bool = sim.report("s.db").passed and sim.distill(plan, "log.csv", columns="x=1").accepted
curve = security.asymptotic_rate(np.linspace(0, 0.1)).max()
sim.sweep({"noise": [0.01]}, protocol="sifted").plot().savefig("a.png")
"""


@pytest.mark.slow
def test_a_users_script_type_checks_against_the_built_package():
    def python(*words):
        return subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)

    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()], cwd=ROOT, check=True)
    python("venv", "--without-pip", "user")
    (site,) = Path("user").glob("lib/*/site-packages")
    zipfile.ZipFile(next(Path().glob("*.whl"))).extractall(site)
    (site / "libraries.pth").write_text(str(Path(np.__file__).parents[1]))
    Path("good.py").write_text(SCRIPT)
    Path("bad.py").write_text("import sim\nsim.plan(nosie=0.01)\nsim.run(sim.plan(rounds=[1])).key_lenght\n")
    found = python("mypy", "--strict", "--python-executable", "user/bin/python", "good.py", "bad.py").stdout
    assert "good.py" not in found and found.count("error:") == 3 and '"nosie"' in found, found


@pytest.mark.slow
def test_the_example_notebook_runs():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    nbclient.NotebookClient(notebook, timeout=600).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in own for own in shown) == 4 and sum("text/html" in own for own in shown) == 6
