"""Every layout and container gives the counts that were written into it, or advice that works."""

import gzip
import json
import pickle
import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import sim
from sim.devices.labelling import Labelling
from sim.formats.files import LabFiles
from sim.formats.survey import survey
from sim.lab.timeline import Timeline
from tests.sim.formats import samples
from tests.sim.formats.samples import (
    COLUMNS,
    COUNTS,
    LOG,
    PAIRS,
    SAMPLES,
    TABLE,
    histogram,
    labelled,
    lines,
    listed,
    written,
    zipped,
)

CHSH = (np.einsum("xyab,a,b->xy", COUNTS, [1, -1], [1, -1]) / COUNTS.sum(axis=(2, 3)) * [[1, 1], [1, -1]]).sum()


def saved(content, name="data"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def counts(content, **options):
    return survey(LabFiles(paths=(saved(content),), **options)).table[:, 2:, :, :2]


@pytest.mark.parametrize("name", SAMPLES)
def test_same_counts(name):
    found = survey(LabFiles(paths=(saved(SAMPLES[name]),)))
    assert found.table[:, 2:, :, :2].tolist() == COUNTS.tolist()
    assert list(found.warnings) == (["post-selected"] if name in samples.COINCIDENCES else [])
    assert (found.kind == "log") == (name in samples.LOGS)


def test_what_was_ignored_is_said():
    read_as = sim.bell(saved(SAMPLES["16 rows among singles, units and results"])).read_as
    assert read_as["ignored"] == ["the columns 'N_A', 'N_B', 'accidentals'", "4 other lines"]
    assert (read_as["columns"]["x"], read_as["columns"]["count"]) == ("α", "Coinc.")
    assert sim.bell(saved(SAMPLES["units and results"])).read_as["ignored"][0] == "3 lines of units, notes or results"
    assert sim.bell(saved(SAMPLES["zip from a Mac"])).read_as["sheet"] == "d/log.csv"


def test_counts_over_unequal_times_get_a_warning_and_a_clock_does_not():
    for times, expected in (([10] * 15 + [20], 2), (range(0, 160, 10), 1), ([10] * 16, 1)):
        rows = [f"{row},{time}" for row, time in zip(listed("{p},{q},{n}"), times, strict=True)]
        assert len(sim.bell(saved(lines("p,q,N,time (s)", rows))).warnings) == expected


def test_the_bit_order_is_stated_and_reversible(diqkd):
    for name in ("histograms by name", "bit strings"):
        assert np.array_equal(counts(SAMPLES[name], bit_order="ab"), COUNTS.transpose(0, 1, 3, 2))
    assert np.array_equal(counts(SAMPLES["wide"], bit_order="ba"), COUNTS.transpose(0, 1, 3, 2))
    assert "Alice's bit is the left one" in diqkd("bell --bit-order ab", saved(SAMPLES["bit strings"])).out


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("phase", [1, -1])
def test_every_bell_state_violates_at_the_textbook_angles(sign, phase):
    angles = [(p, q) for p in (-45, 0, 45, 90) for q in (-22.5, 22.5, 67.5, 112.5)]
    rows = [f"{p},{q},{1e6 * (1 + sign * 0.9 * np.cos(np.radians(2 * (p - phase * q)))):.0f}" for p, q in angles]
    result = sim.bell(saved(lines("a,b,N", rows)))
    assert result.chsh == pytest.approx(0.9 * 8**0.5, abs=1e-5) and len(result.warnings) == 1


def test_coincidences_get_s_and_no_claim_and_every_plan_repeats_that(diqkd):
    result = diqkd("bell --json", saved(samples.BY_ANGLE)).json
    assert (result["chsh"], result["log10_p_value"]) == (pytest.approx(CHSH), None)
    assert "as the counts are post-selected" in diqkd("bell data").out
    options = "--device data --qber 0.01 --protocol coordinated --rounds 1e6"
    saved(diqkd(f"plan {options} --json").out, "plan.json")
    for words in (f"plan {options}", "plan --plan plan.json", "plan --plan plan.json --json", "run --plan plan.json"):
        assert "cannot support a device-independent key" in diqkd(words).out
    saved(lines("x,y,a,b,count", listed("{x},{y},{a},{b},{n}.5")))
    assert "not rounds, so these data cannot support" in diqkd(f"plan {options}").out


def test_labels_without_an_order_are_asked_about(refusal, diqkd):
    saved(labelled(y=[*"WV"], a=["left", "right"], b=[1, -1]))
    assert "as in --values a=left:right" in refusal("bell data")
    assert "as in --values y=V:W" in refusal("bell data --values a=left:right")
    assert diqkd("bell data --values a=LEFT:right --values y=W:V --json").json["chsh"] == pytest.approx(CHSH)
    assert "line 2: y is" in refusal("bell data --values a=left:right,y=P:Q")
    assert all(
        "--values must" in refusal(f"bell data --values {bad}") for bad in ("a=1", "a=1:1.0", "z=1:2", "x=1:2:3")
    )
    assert np.array_equal(counts(TABLE, values="x=1:0"), COUNTS[::-1])


def test_a_key_from_labelled_columns_of_an_hdf5_file(small_plans):
    plan = small_plans["coordinated"]
    log = sim.sample(plan, 1)
    arrays = {
        "A/set": log["x"] + 1,
        "A/out": 32 * log["a"],
        "B/set": np.array([*"KLMN"], "S1")[log["y"]],
        "B/out": log["b"],
    }
    options = {"columns": "x=/A/set,a=A/out,y=B/set,b=B/out", "values": "y=K:L:M:N"}
    outcome = sim.distill(plan, saved(samples.hdf5(arrays)), **options)
    assert outcome.keys_equal and outcome.wins == sim.run(plan, 1).wins


def test_names_that_differ_by_case_alone_and_fields_of_a_structure():
    assert np.array_equal(counts(LOG.replace("x,y,a,b", "a,b,A,B"), columns="x=a,y=b,a=A,b=B"), COUNTS)
    structure = written(lambda file: savemat(file, {"run": COLUMNS}))
    assert np.array_equal(counts(structure, columns="run/x,run/y,run/a,run/b"), COUNTS)


def test_the_axes_of_an_array_can_be_reordered(refusal):
    content = written(lambda file: np.save(file, COUNTS.transpose(2, 3, 0, 1)))
    advice = re.search(r"Say --columns (\S+),", refusal("bell", saved(content)))[1]
    assert np.array_equal(counts(content, columns=advice), COUNTS)


def test_one_of_several_members_is_chosen_and_each_party_finds_its_own(refusal):
    saved(zipped({"may/log.csv": LOG, "june/table.csv": TABLE}))
    assert "'may/log.csv', 'june/table.csv' all hold such rows" in refusal("bell data")
    assert sim.bell("data", sheet="table.csv").read_as["layout"] == "count table"
    frame = pd.DataFrame(COLUMNS)
    saved(zipped({"alice.csv": frame[[*"xa"]].to_csv(), "bob.csv": frame[[*"yb"]].to_csv()}))
    assert sim.bell("data", "data").chsh == pytest.approx(CHSH)


@pytest.mark.slow
def test_a_quoted_line_break_may_lie_across_blocks_and_lines_keep_their_numbers():
    content = "x,y,a,b,note\n" + '0,1,0,1,"one\ntwo\nthree"\n' * 30_000
    assert counts(content).sum() == 30_000
    with pytest.raises(sim.InputError, match="line 90002: b is '7'"):
        counts(content + "0,0,0,7,\n")


def test_frequencies_are_refused_in_the_files_own_labels(refusal):
    shares = COUNTS / COUNTS.sum(axis=(2, 3), keepdims=True)
    saved(json.dumps([{f"{b}{a}": shares[x, y, a, b] for a, b in PAIRS} for x, y in PAIRS]))
    assert "needs counts" in refusal("bell data")
    saved(
        lines(
            "x,y,a,b,probability",
            [f"{x + 1},{y + 1},{a},{b},{share}" for (x, y, a, b), share in np.ndenumerate(shares)],
        )
    )
    assert re.search(
        "at x=1 is .* with y=1 but .* with y=2.*give the counts", refusal("plan --device data --qber 0.02")
    )


def preallocated(file):
    with h5py.File(file, "w") as root:
        for name, column in COLUMNS.items():
            root.create_dataset(name, (3000,), "u1", chunks=(500,))[:2000] = column


def test_a_mask_is_kept_and_a_column_of_lists_does_no_harm():
    assert sim.bell(pd.DataFrame(COLUMNS).assign(tags=[[1, 2], [3]] * 1000)).chsh == pytest.approx(CHSH)
    with pytest.raises(sim.InputError, match="line 8: a is 'masked'"):
        sim.bell(COLUMNS | {"a": np.ma.masked_where(np.arange(2000) == 7, COLUMNS["a"])})


@pytest.mark.slow
def test_under_a_plan_a_miss_counts_as_its_source_counts_it():
    plan = sim.plan(source="spdc", efficiency=0.97, protocol="single-basis", rounds=1e6)
    log = pd.DataFrame(sim.sample(plan, 1))[[*"xyab"]]
    # The source's bit 1 stands for a miss among others, so a log may as well call every 1 of Alice's a miss.
    with_misses = log.assign(a=np.where(log.a == 1, "miss", "0"))
    assert sim.bell(with_misses, plan=plan, no_click="miss").chsh == sim.bell(log, plan=plan).chsh > 2


RECORDS = pd.DataFrame(COLUMNS)[:50].to_dict("records")
TAGS = np.random.default_rng(0).integers(1, 90_000, 50).cumsum()
REFUSALS = {
    "time tags": (
        lines("# ticks;channel", [f"{tag};{tag % 2 + 1}" for tag in TAGS]),
        "time tags, the laboratory must first",
    ),
    "click times": (written(lambda file: np.save(file, TAGS * 1e-9)), "time tags"),
    "a tagger's file": (b"PQTTTR\0\0" + b"\1\0" * 50, "time tagger"),
    "one party": (pd.DataFrame(COLUMNS)[[*"xa"]].to_csv(), "one party's log"),
    "correlators": (lines("a,b,E", samples.wide("{s},{t},0.6")), "counts, not correlators"),
    "a fringe": (
        lines("alpha,beta,N", [f"{p},{q},{p + q}" for p in (0, 45, 90, 135) for q in range(0, 360, 15)]),
        "four angles in pairs",
    ),
    "a bare matrix": (lines(samples.wide("{} {} {} {}")), "No header"),
    "outcomes in rows": (SAMPLES["wide the other way round"].replace("outcome", "row"), "with the word outcome"),
    "two runs side by side": (lines([f"{row},,{row}" for row in SAMPLES["wide"].splitlines()]), "side by side"),
    "a bare matrix in an array": (written(lambda file: np.save(file, COUNTS.reshape(4, 4))), "No header"),
    "two runs": (lines(samples.BY_ANGLE, "a,b,N", listed("{p},{q},{n}")), "several tables"),
    "two columns of counts": (lines("p,q,one,two", listed("{p},{q},{n},{n}")), r"3 \('one'\), 4 \('two'\).*count=…"),
    "a spoilt count": (SAMPLES["wide"].replace("213", "n/a"), "line 2: the count 'n/a'"),
    "a spoilt angle": (samples.BY_ANGLE.replace("112.5", "n/a", 1), "line 3: '0' and 'n/a' are not two angles"),
    "a spoilt edge": (SAMPLES["matrix"].replace("112.5", "n/a"), "n/a"),
    "a spoilt left edge": (SAMPLES["matrix"].replace("135", "n/a"), "Line 5 has 'n/a' among the numbers of column 1"),
    "a spoilt setting": (SAMPLES["angles as settings"].replace("-22.5", "n/a", 1), "line 2: y is 'n/a'"),
    "a fifth setting": (SAMPLES["wide"] + "2,0,1,2,3,4\n", "line 6: '2' and '0'"),
    "five histograms": (json.dumps([histogram(*pair) for pair in [*PAIRS, (0, 0)]]), "keep the four"),
    "results alone": ('{"S": 2.6}', "without rounds or histograms"),
    "cut JSON": (SAMPLES["histograms by name"][:-9], "not valid"),
    "a pickle": (pickle.dumps(COLUMNS), "pickle"),
    "an old workbook": (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as plain .xlsx"),
    "pictures alone": (zipped({"a.png": b"\x89PNG" + bytes(range(32))}), "'a.png' is a picture"),
    "a note among rounds": (LOG + "the lock was lost\n0,0,0,0\n", "line 2002 is no round but stands among them"),
    "a last round of words": (LOG + "timeout,timeout,timeout,timeout\n", "line 2002"),
    "a last round of blanks": (LOG + "NaN,,,\n", "line 2002"),
    "a last round that timed out": (LOG + "timeout,,,\n", "line 2002"),
    "a first round that was lost": (LOG.replace("\n", "\nlost,,,\n", 1), "line 2:"),
    "labelled rounds above the header": ("0,1,H,V\n" + labelled(a=[*"HV"], b=[*"HV"]), "line 1 holds data"),
    "two labelled rounds on a line": (labelled(x=[*"ZX"], a=[*"HV"]) + "Z,0,H,1,Z,0,V,1\n", "has 8 fields"),
    "a member that ends in zeros": (
        zipped({"a.csv": LOG, "b.csv": LOG[:300] + "\0" * 9}),
        "b.csv: line 38 has binary data",
    ),
    "a member that goes on otherwise": (
        zipped({"a.csv": LOG, "b.csv": LOG[8:].replace(",", ";")}),
        "all hold such rows",
    ),
    "a sheet with two more rounds": (samples.workbook(a=LOG, b=LOG[:24]), "all hold such rows"),
    "a second list of few records": (json.dumps({"a": RECORDS, "b": RECORDS[:2]}), "all hold such rows"),
    "a null among records": (json.dumps([*RECORDS, None]), "line 52: a is 'null'"),
    "a short row in JSON": (json.dumps([*samples.ROUNDS.tolist(), [0, 1]]), "line 2001"),
    "a second log beside the first": (LOG + "0,0,0,0,,1,1,0,1\n", "line 2002 has 9 fields"),
    "thousands without quotes": (TABLE + "0,0,0,0,1,204\n", "line 18 has 6 fields"),
    "a quote over rows": ('x,y,a,b,note\n0,0,0,0,"oops\n1,1,0,1,ok\nand\n1,0,0,1,so"\n', "would swallow rows"),
    "a damaged second stream": (SAMPLES["bz2"] + b"BZh9" + bytes(range(90)), "damaged"),
    "a cut second stream": (SAMPLES["two streams of xz with padding"][:-20], "cut short"),
    "entries that were never written": (written(preallocated), "3,000 entries, of which 1,000 were never written"),
    "a frame under blosc": (samples.by_pandas(samples.MIXED, complib="blosc", complevel=5), "filter 32001 .blosc"),
    "cut HDF5": (SAMPLES["HDF5"][:900], "damaged HDF5"),
    "too deep": (gzip.compress(gzip.compress(zipped({"a.zip": zipped({"log.csv": LOG})}))), "limit of 3 containers"),
    "too many": (zipped({f"{i}.txt": "" for i in range(1001)}), "limit of 1,000 members"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(refusal, name):
    assert re.search(REFUSALS[name][1], refusal("bell", saved(REFUSALS[name][0])))


def test_the_plot_shows_drift(diqkd, refusal):
    x, y, a = np.random.default_rng(0).integers(2, size=(3, 6400))
    won = np.arange(6400) < 3200
    pd.DataFrame({"x": x, "y": y, "a": a, "b": a ^ (x & y) ^ ~won}).to_csv("log.csv")
    middles, values, _ = Timeline.of(survey(source := LabFiles(paths=("log.csv",))), source, Labelling()).chsh.T
    assert (middles[0], values.tolist()) == (100, [4] * 16 + [-4] * 16)
    for name, panels in (("log.csv", 2), (saved(TABLE, "$a^{.csv"), 1)):
        assert diqkd(f"bell {name} --plot p.svg").status == 0 and Path("p.svg").read_text().count('id="axes_') == panels
    assert ".png, .svg or .pdf" in refusal("bell log.csv --plot p.txt")
