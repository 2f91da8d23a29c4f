"""Every row of counts is used or refused, every refusal is true, and every piece of advice works."""

import json
import re
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from tests.sim.formats import samples
from tests.sim.formats.samples import (
    ALICE,
    BOB,
    COLUMNS,
    COUNTS,
    LOG,
    OUTCOMES,
    PAIRS,
    SAMPLES,
    histogram,
    lines,
    listed,
)
from tests.sim.formats.test_layouts import CHSH, counts, saved

pytestmark = pytest.mark.usefixtures("no_planning")


def rows_of(layout, table, jitter):
    """One pass of a table, as records."""

    def angle(value):
        return round(value + jitter(), 3)

    if layout == "wide":
        return [{"x": x, "y": y} | {f"n_{a}{b}": table[x, y, a, b] for a, b in PAIRS} for x, y in PAIRS]
    if layout == "wide by angle":
        fours = ({f"N{'+-'[a]}{'+-'[b]}": table[x, y, a, b] for a, b in PAIRS} for x, y in PAIRS)
        return [
            {"alpha": angle(ALICE[x, 0]), "beta": angle(BOB[y, 0])} | four
            for (x, y), four in zip(PAIRS, fours, strict=True)
        ]
    cells = {
        "list": lambda x, y, a, b: {"x": x, "y": y, "a": a, "b": b},
        "list by angle": lambda x, y, a, b: {"x": angle(ALICE[x, 0]), "y": angle(BOB[y, 0]), "a": a, "b": b},
        "angles": lambda x, y, a, b: {"alpha": angle(ALICE[x, a]), "beta": angle(BOB[y, b])},
        "histograms": lambda x, y, a, b: {"x": x, "y": y, "outcome": f"|{b}{a}>"},
    }[layout]
    return [cells(*outcome) | {"count": table[outcome]} for outcome in OUTCOMES]


FORMS = {
    "csv": lambda frame: frame.to_csv(index=False),
    "csv with an index": lambda frame: frame.to_csv(sep=";"),
    "printout": lambda frame: lines(
        [", ".join(f"{k} = {v}" for k, v in row.items()) for row in frame.to_dict("records")]
    ),
    "JSON records": lambda frame: frame.to_json(orient="records"),
    "JSON by columns": lambda frame: frame.to_json(),
    "JSON split": lambda frame: frame.to_json(orient="split"),
    "npz": lambda frame: samples.written(lambda file: np.savez(file, **{name: frame[name].tolist() for name in frame})),
    "workbook": lambda frame: samples.written(lambda file: frame.to_excel(file, index=False)),
}
LAYOUTS = ["list", "list by angle", "angles", "wide", "wide by angle", "histograms"]


def a_table(layout, passes, jitter, rng):
    """A frame with shuffled columns, and the counts that it holds."""
    tables = rng.poisson(COUNTS, (passes, *COUNTS.shape))
    frames = [pd.DataFrame(rows_of(layout, own, lambda: jitter * rng.integers(-1, 2) * rng.random())) for own in tables]
    frame = pd.concat([own.assign(run=run) for run, own in enumerate(frames, 1)], ignore_index=True)
    frame = frame if rng.random() < 0.5 else frame.drop(columns="run")
    return frame[rng.permutation(list(frame))], tables.sum(axis=0)


@settings(max_examples=300)
@given(
    st.sampled_from(LAYOUTS),
    st.sampled_from(list(FORMS)),
    st.integers(1, 3),
    st.sampled_from([0, 0.01, 0.2, 3]),
    st.integers(0, 999),
    st.sampled_from([None, None, "", "n/a", "?", 77]),
)
def test_any_table_in_any_form_is_read_exactly_or_refused(layout, form, passes, jitter, seed, spoilt):
    rng = np.random.default_rng(seed)
    frame, expected = a_table(layout, passes, jitter, rng)
    if spoilt is not None:
        frame = frame.astype(object)
        keys = [name for name in frame if name in ("x", "y", "a", "b", "alpha", "beta", "outcome")]
        frame.loc[rng.integers(len(frame)), rng.choice(keys)] = spoilt
    try:
        found = counts(FORMS[form](frame))
    except sim.InputError:
        assert spoilt is not None or jitter > 1
    else:
        assert found.tolist() == expected.tolist()


TWICE = samples.BY_ANGLE + lines(listed("{p},{q},{n}"))
WIDE_TWICE = SAMPLES["wide"] + lines(samples.wide("{x},{y},{},{},{},{}"))
PLATES = list(product([(0, 0), (45, 0), (22.5, 45), (67.5, 45), (0, 45), (45, 45)], repeat=2))
THREE = np.random.default_rng(0).integers([1, 1, 0, 0], [4, 4, 2, 2], (900, 4))
REFUSALS = {
    "an angle far off in a second pass": (TWICE + "0,25,60\n", "line 34: '0' and '25' are not two angles"),
    "a row of no values between passes": (samples.BY_ANGLE + "n/a,NaN,60\n" + lines(listed("{p},{q},{n}")), "line 18"),
    "half a pass under another heading": (
        lines(samples.BY_ANGLE, "p,q,N", listed("{p},{q},{n}")[:8]),
        "line 20 has counts for the settings",
    ),
    "a row turned into a comment": (TWICE.replace("\n0,22.5", "\n#0,22.5", 1), "line 2: '#0'"),
    "a spreadsheet's error for an angle": (TWICE.replace("\n0,22.5", "\n#DIV/0!,22.5", 1), "line 2: '#DIV/0!'"),
    "a spreadsheet's error before a bit string": (SAMPLES["bit strings"] + "#REF!,0,01,55\n", "line 18"),
    "a spreadsheet's error in a log of words": (samples.labelled(b=["False", "True"]) + "#N/A,0,0,True\n", "#N/A"),
    "a bad first angle beside singles": (
        lines("p,q,singles,coinc", listed("{p},{q},8{n},{n}")).replace("22.5", "NaN", 1),
        "line 2: '0' and 'NaN'",
    ),
    "an empty setting": (SAMPLES["wide"].replace("0,0,", "0,,", 1), "line 2: '0' and '' are not two settings"),
    "an empty setting in a second pass": (WIDE_TWICE.replace("0,0,", "0,,", 1), "line 2"),
    "a bad setting beside four figures": (
        lines("x,y,E,n_pp,n_pm,n_mp,n_mm", samples.wide("{x},{y},0.{0},{0},{1},{2},{3}")).replace("1,1,", "1,?,"),
        "line 5",
    ),
    "a bad bit string": (SAMPLES["bit strings"] + "0,0,O1,55\n", "line 18: '0' and '0' and 'O1'"),
    "a list with two cells lost": (samples.TABLE + "0,,,1,207\n", "line 18"),
    "a fifth row of a matrix": (SAMPLES["matrix"] + "0,200,40,210,40\n", "line 6 has counts"),
    "a fifth column of a matrix": (
        lines([f"{row},60" for row in SAMPLES["matrix"].splitlines()]),
        "further angle, '60'",
    ),
    "tomography": (
        lines("hwp_a,qwp_a,hwp_b,qwp_b,N", [f"{p},{q},{r},{s},{500 + i}" for i, ((p, q), (r, s)) in enumerate(PLATES)]),
        "tomography",
    ),
    "a second plate for one basis": (
        lines("p,w,q,N", listed("{p},{s},{q},{n}")),
        "column 'w' changes with the settings",
    ),
    "three inputs for Alice": (pd.DataFrame(THREE, columns=[*"xyab"]).to_csv(), "Alice has three inputs"),
    "a report of correlators": (
        lines("Tuesday", [f"E(a{x},b{y}): got=+0.65 ideal=0.707" for x, y in PAIRS]),
        "counts, not correlators",
    ),
    "packed shots": (json.dumps({"c": {"__type__": "BitArray", "__value__": "eJy"}}), "Qiskit's Sampler"),
    "pickled records": (
        samples.written(lambda file: np.save(file, samples.ANNOTATED.astype({"note": object}).to_records())),
        "pickle",
    ),
    "a category": (
        samples.by_pandas(samples.MIXED.astype({"a": "category"}), format="table"),
        "'log/a' is a pandas category",
    ),
    "prose": ("We saw a violation.\nIt was large.\n", "No header names the columns x, y, a, b"),
    "a blank": ("\n\n", "holds no table"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(refusal, name):
    message = refusal("bell", saved(REFUSALS[name][0]))
    assert re.search(REFUSALS[name][1], message) and not re.search("is empty;|damaged|members", message)


def with_unknown_filter(*names):
    def write(file):
        with h5py.File(file, "w") as root:
            for name, own in (COLUMNS | {"t": COLUMNS["x"]}).items():
                if name in names:
                    packed = root.create_dataset(
                        name, own.shape, "u1", chunks=own.shape, compression=32123, allow_unknown_filter=True
                    )
                    packed.id.write_direct_chunk((0,), b"packed")
                else:
                    root[name] = own

    return saved(samples.written(write))


def test_a_field_that_cannot_be_read_is_skipped_and_listed_unless_it_is_needed(refusal):
    assert sim.bell(with_unknown_filter("t")).read_as["ignored"] == ["the sheet 't'"]
    assert "'b' is compressed with the HDF5 filter 32123" in refusal("bell", with_unknown_filter("b"))


def test_a_matlab_table_is_named(refusal):
    def write(file):
        with h5py.File(file, "w", userblock_size=512) as root:
            root["rounds"], root["#refs#/a"] = np.ones((1, 6), "u4"), np.ones((50, 4))
            root["rounds"].attrs.update(MATLAB_class=np.bytes_(b"table"), MATLAB_object_decode=3)

    assert "'rounds' is a MATLAB table" in refusal("bell", saved(b"MATLAB 7.3" + samples.written(write)[10:]))


def test_exact_names_are_never_passed_over():
    runs = [{"run": run, "x": x, "y": y, "counts": histogram(x, y)} for run in (1, 2) for x, y in PAIRS]
    for names in ({}, {"x": "setting_a", "y": "setting_b"}):
        result = sim.bell(
            saved(json.dumps([{names.get(key, key): value for key, value in own.items()} for own in runs]))
        )
        (warning,) = result.warnings
        assert result.chsh == pytest.approx(CHSH) and warning["code"] == "pooled-rows" and "'run'" in warning["message"]


WEAKER = json.dumps([histogram(*pair) for pair in PAIRS] + [dict.fromkeys(["00", "01", "10", "11"], 9)] * 4)
TWO_RUNS = lines(samples.BY_ANGLE, "a,b,N", listed("{p},{q},9"))
ADVISED = {
    "eight histograms": (WEAKER, "--sheet 1"),
    "two runs on a sheet": (TWO_RUNS, "--sheet 1"),
    "two runs on one of two sheets": (samples.workbook(a=TWO_RUNS, b="notes"), "--sheet 1"),
    "unknown names of counts": (
        lines("x,y,same0,first,second,same1", samples.wide("{x},{y},{},{},{},{}")),
        "--columns x=1,y=2,count=3:4:5:6",
    ),
    "a harmless second angle": (lines("p,q,w,N", listed("{p},{q},{s},{n}")), "--columns x=p,y=q"),
    "other names of a log": (LOG.replace("x,y,a,b", "s,t,u,v"), "--columns x=1,y=2,a=3,b=4"),
    "other names in a frame": (
        samples.by_pandas(pd.DataFrame(COLUMNS).set_axis([*"stuv"], axis=1).set_index("s")),
        "--columns x=1,y=2,a=3,b=4",
    ),
    "two columns of counts": (lines("p,q,one,two", listed("{p},{q},7{n},{n}")), "--columns count=4"),
    "rates and accidentals": (
        lines("p,q,left,both,both/s,chance/s", listed("{p},{q},70{n},{n},0.{n},3.9{n}")),
        "--columns count=both",
    ),
    "counts under another name": (samples.TABLE.replace("count", "Anzahl"), "--columns count=Anzahl"),
    "unlabelled singles": (
        samples.workbook(
            s=lines("angles,NAB,NABP,NAPB,NAPBP", samples.wide("{s} {t},{0},{1},{2},{3}\n,9{0},9{1},9,9"))
        ),
        "--columns unlabelled=none",
    ),
    "inputs called a and b": (LOG.replace("x,y,a,b", "a,b,x,y"), "--columns x=a,y=b,a=x,b=y"),
    "labels without an order": (samples.labelled(y=[*"VW"]), "--values y=V:W"),
    "a missed detection": (re.sub(",0\n", ",lost\n", LOG, count=1), "--no-click lost"),
}


@pytest.mark.parametrize("name", ADVISED)
def test_a_refusal_gives_the_form_of_the_option_that_settles_it(diqkd, refusal, name):
    content, option = ADVISED[name]
    message, form = refusal("bell", saved(content)), re.sub(r"(?<=[=:])\w+", "…", option)
    assert option.removesuffix(" lost") in message or form in message
    assert diqkd("bell data --json", *option.split()).json["chsh"] == pytest.approx(CHSH)


def test_a_refusal_shows_the_first_rows_under_numbered_columns(refusal):
    message = refusal("bell", saved(lines("Run \x1b[2J7", "t;u;a very long name indeed", ["1;2;3"] * 900)))
    assert message.splitlines()[:5] == [
        "Error: data: it begins as follows.",
        "  line  [1]        [2]  [3]",
        "  1     Run ?[2J7",
        "  2     t          u    a very long nam…",
        "  3     1          2    3",
    ]
    assert "round log" in message and "count=" not in message


def test_click_times_are_not_taken_for_missed_detections(refusal):
    times = COLUMNS["a"] * np.arange(7000, 9000)
    message = refusal("bell", saved(pd.DataFrame(COLUMNS | {"a": times}).to_csv()))
    assert "click times, the laboratory must first turn them into rounds" in message and "--no-click" not in message


def test_singles_named_a_and_b_are_no_outputs():
    table = lines("X,Y,A,B,AB", listed("{p},{q},8{n},9{n},{n}"))
    assert np.array_equal(counts(table, columns="count=AB"), COUNTS)


def test_any_four_columns_can_be_named_as_counts_and_any_table_chosen():
    table = lines("x,y,d,c,b1,a1", samples.wide("{x},{y},{3},{2},{1},{0}"))
    assert np.array_equal(counts(table, columns="count=a1:b1:c:d"), COUNTS)
    assert np.array_equal(counts(table.partition("\n")[2], columns="count=6:5:4:3"), COUNTS)
    assert sim.bell(saved(WEAKER), sheet="2").chsh == 0


def test_two_of_alices_three_inputs_can_be_read_as_advised():
    frame = pd.DataFrame(THREE, columns=[*"xyab"]).query("x != 2 and y != 2")
    assert sim.bell(saved(frame.to_csv(index=False))).tests == len(frame)


def test_jitter_is_reported():
    assert "up to 0.01, as with a motor's jitter" in str(sim.bell(saved(TWICE.replace("22.5", "22.51", 1))).read_as)


def test_reading_options_without_effect_are_named(diqkd):
    Path("log.csv").write_text(LOG)
    for option in ("--bit-order ab", "--decimal comma", "--sheet May", "--event-rate 5"):
        assert f"{option.split()[0]} has no effect" in diqkd(f"bell log.csv {option}").err
