"""A file says how it was read, and one that has two readings gets a question."""

import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sim

COUNTS = [204, 45, 42, 213, 218, 43, 38, 183, 215, 42, 36, 211, 44, 214, 198, 54]
TABLE = pd.DataFrame(np.ndindex(2, 2, 2, 2), columns=[*"xyab"]).assign(count=COUNTS)
LOG = TABLE.loc[TABLE.index.repeat(COUNTS), [*"xyab"]].sample(frac=1, random_state=1).reset_index(drop=True)


def chsh(frame):
    weights = frame.get("count", pd.Series(1, frame.index))
    signed = weights * (-1.0) ** (frame.a + frame.b + frame.x * frame.y)
    return (signed.groupby([frame.x, frame.y]).sum() / weights.groupby([frame.x, frame.y]).sum()).sum()


def saved(frame, name="data.csv", **options):
    frame.to_csv(name, index=False, **options)
    return name


def warnings(result):
    return {warning["code"]: warning["message"] for warning in result.warnings}


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.create_sheet("notes").append(["taken in May"])
    book.save("data.xlsx")
    return "data.xlsx"


def test_read_as_names_columns_conventions_and_all_that_was_passed_over(diqkd):
    log = LOG.assign(x=LOG.x + 1, a=1 - 2 * LOG.a, b=1 - 2 * LOG.b, note="ok").rename(columns={"y": "Bob"})
    Path("data.csv").write_text("Run 7\n" + log.to_csv(index=False) + "\n# the end\n")
    assert diqkd("bell data.csv --columns y=bob --json").json["read_as"] == {
        "layout": "round log",
        "rows": 2000,
        "sheet": None,
        "columns": {"x": "x", "y": "Bob", "a": "a", "b": "b"},
        "values": ["y = 0 and 1 are tests", "there are no key rounds", "the output +1 is the bit 0, and -1 the bit 1"],
        "ignored": ["the column 'note'", "1 line above the table", "1 blank line", "1 comment"],
        "added_up": [],
    }


@pytest.mark.parametrize(
    "words",
    ["plan", "run --seed 1", "compare --protocol coordinated", "collect --engine counts --trials 5 --store s.db"],
)
def test_every_command_says_how_it_read_a_device(diqkd, words):
    saved(pd.concat([TABLE.assign(day=1), TABLE.assign(day=2)]))
    words += " --device data.csv --qber 0.01 --rounds 2e5 --protocol coordinated"
    text, data = diqkd(words), diqkd(words + " --json").json
    assert "Read as    count table; 32 rows" in text.out and text.err.count("pooled-rows") == 1
    assert "'day'" in data.get("plan", data)["read_as"]["added_up"][0]


def test_fractional_counts_are_not_rescaled():
    result = sim.bell(saved(TABLE.assign(count=np.where(TABLE.a ^ TABLE.b == TABLE.x * TABLE.y, 8.125, 1.875))))
    assert (result.rounds, result.chsh, result.log10_p_value) == (80, 2.5, None)
    assert list(warnings(result)) == ["fractional-counts"]


@pytest.mark.parametrize("container", ["xlsx", "npz"])
def test_a_stored_number_is_never_taken_for_thousands(container):
    table = TABLE.assign(count=[204.125, *COUNTS[1:]])
    np.savez("data.npz", **table)
    workbook([list(table), *table.values.tolist()])
    result = sim.bell(f"data.{container}")
    assert result.chsh == pytest.approx(chsh(table)) and "fractional-counts" in warnings(result)
    assert container == "npz" or (result.read_as["sheet"], result.read_as["ignored"]) == (
        "Sheet",
        ["the sheet 'notes'"],
    )


def test_the_decimal_mark_is_asked_for_where_nothing_shows_it(refusal):
    saved(TABLE.assign(count=["1.204", *COUNTS[1:]]), sep=";")
    assert "could be 1.204 or 1204" in refusal("bell data.csv")
    assert [sim.bell("data.csv", decimal=mark).rounds for mark in ("point", "comma")] == [1797, 3000]
    quoted = sim.bell(saved(TABLE.assign(count=["1,204", *COUNTS[1:]])))
    assert quoted.rounds == 3000 and "',' separates thousands" in quoted.read_as["values"]


@pytest.mark.parametrize("stored", ["", "0"], ids=["no value", "a placeholder"])
def test_formulas_that_were_never_calculated_are_refused(refusal, stored):
    workbook([[*"xyab"], *LOG.values[:150].tolist(), *[["=1", "=0", "=1", "=1"]] * 50])
    with zipfile.ZipFile("data.xlsx") as old, zipfile.ZipFile("other.xlsx", "w") as new:
        for name in old.namelist():
            value = f"<v>{stored}</v>".encode()
            new.writestr(
                name, old.read(name).replace(b"<v />", value).replace(b"<v></v>", value).replace(b"<v/>", value)
            )
    assert "line 152 has formulas without stored values" in refusal("bell other.xlsx")


def test_a_formula_beside_the_data_does_no_harm():
    assert sim.bell(workbook([["sum", *"xyab"], *(["=B2+C2", *row] for row in LOG.values.tolist())])).rounds == 2000


@pytest.mark.parametrize("first", ["#N/A,#N/A,#N/A,#N/A", "nan,nan,nan,nan"])
def test_a_spoilt_first_row_is_not_taken_for_a_header(refusal, first):
    Path("data.csv").write_text(f"{first}\n" + LOG.to_csv(index=False, header=False))
    assert "line 1: a is" in refusal("bell data.csv --columns 1,2,3,4")


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("trial", np.arange(2000)),
        ("", np.arange(2000)),
        ("Versuch", np.arange(2000) ** 2),
        ("event id", [f"e{i}" for i in range(2000)]),
    ],
    ids=["named", "counting", "shared", "text"],
)
def test_two_files_are_matched_on_their_trial_numbers(refusal, name, numbers):
    log = LOG.assign(**{name: numbers})
    saved(log[[name, "x", "a"]], "alice.csv")
    result = sim.bell("alice.csv", saved(log[[name, "y", "b"]], "bob.csv", sep=";"))
    assert result.chsh == pytest.approx(chsh(LOG)) and "trial numbers" in result.read_as["layout"]
    saved(log[[name, "x", "a"]][:-1], "alice.csv")
    saved(log[[name, "y", "b"]].drop(880), "bob.csv")
    assert "part at line 882" in refusal("bell alice.csv bob.csv")
    assert "order of their rows" in sim.bell("alice.csv", "bob.csv", columns="trial=none").read_as["layout"]


def test_trial_numbers_are_compared_as_numbers_and_clocks_not_at_all():
    rows = np.arange(2000)
    np.savez("alice.npz", time=rows * 10, trial=rows, x=LOG.x, a=LOG.a)
    saved(LOG[["y", "b"]].assign(time=rows * 10 + rows // 9, trial=[f"{row:05}.0" for row in rows]), "bob.csv")
    assert sim.bell("alice.npz", "bob.csv").read_as["columns"]["trial"] == "trial"


def test_a_lost_row_and_pooled_rows_are_reported():
    lost = sim.bell(saved(TABLE[:-1]))
    assert lost.chsh == pytest.approx(chsh(TABLE[:-1])) and "x=1, y=1, a=1, b=1" in warnings(lost)["missing-outcomes"]
    both = pd.concat([TABLE.assign(pair="good", lab=1), TABLE.assign(pair="poor", lab=1, count=100)], ignore_index=True)
    pooled = sim.bell(saved(both))
    assert pooled.chsh == pytest.approx(chsh(both)) and "column 'pair' (" in warnings(pooled)["pooled-rows"]


@pytest.mark.parametrize(("name", "rows"), [("N", 32), ("Anzahl", 32), ("Anzahl", 29), ("coincidences", 20)])
def test_batches_of_counts_are_not_taken_for_a_log(refusal, name, rows):
    table = pd.concat([TABLE.assign(batch=batch) for batch in (1, 2)])[["batch", *TABLE]][:rows]
    saved(table.rename(columns={"count": name}))
    assert "--columns count=…" in refusal("bell data.csv")
    assert sim.bell("data.csv", columns=f"count={name}").rounds == table["count"].sum()
    assert sim.bell("data.csv", columns="count=none").rounds == rows


def test_a_log_may_number_its_rows_with_n():
    assert sim.bell(saved(LOG.assign(n=np.arange(2000)))).rounds == 2000


@pytest.mark.parametrize(("first", "key_x", "key_y"), [(1, 0, 2), (0, 0, 2), (0, 0, 0), (1, 1, 1)])
def test_bob_may_have_three_inputs(refusal, monkeypatch, first, key_x, key_y):
    monkeypatch.setattr("sim.lab.analysis._rounds_needed", lambda *_, **__: [])
    tests = TABLE.assign(y=np.delete(np.arange(3), key_y)[TABLE.y])
    key = TABLE[:4].assign(x=key_x, y=key_y, count=[490, 10, 10, 490])
    table = pd.concat([tests, key, key.assign(x=1 - key_x, count=250)])
    saved(table.assign(x=table.x + first, y=table.y + first))
    option = f"x={first + 1},y={key_y + first}" if key_x else str(key_y + first)
    assert refusal("bell data.csv").endswith(f"--key-input {option}\n")
    result = sim.bell("data.csv", key_input=option)
    assert (result.chsh, result.qber, result.warnings) == (pytest.approx(chsh(TABLE)), 0.02, [])
    assert not key_x or option in refusal(f"bell data.csv --key-input {key_y + first}")
    assert "one of Bob's inputs" in refusal("bell data.csv --key-input 7")


def test_a_key_from_a_log_with_three_inputs(diqkd, small_plans):
    plan = small_plans["single-basis"]
    plan.save("plan.json")
    log = pd.DataFrame(sim.sample(plan, 1))
    saved(log.assign(y=np.array([2, -1, 0, 1])[log.y]))
    result = diqkd("distill data.csv --plan plan.json --out k --key-input 2 --json").json
    assert result["keys_equal"] and result["read_as"]["ignored"] == ["the column 'known'"]


def test_inputs_that_are_called_a_and_b(refusal):
    saved(LOG[:400].set_axis([*"abxy"], axis=1))
    assert "--columns x=a,y=b,a=x,b=y" in refusal("bell data.csv")
    assert sim.bell("data.csv", columns="x=a,y=b,a=x,b=y").chsh == pytest.approx(chsh(LOG[:400]))
    assert sim.bell("data.csv", columns="x=x,y=y,a=a,b=b").chsh < 2


@pytest.mark.parametrize(("minus_on", "negate"), [("01", False), ("10", False), ("00", True), ("11", True)])
def test_a_plan_remembers_its_labelling_and_distill_applies_it(diqkd, minus_on, negate):
    options = {"protocol": "coordinated", "rounds": 50_000, "gamma": 0.2}
    plan = sim.plan(**options, noise=0.01, minus_on=minus_on, negate=negate)
    sim.run(plan, 2, record="pilot.npz")
    wins, log = sim.run(plan, 1, record="log.npz").wins, pd.DataFrame(sim.sample(plan, 1))
    tests = log[log.y >= 2]
    minus = (tests.x == int(minus_on[0])) & (tests.y - 2 == int(minus_on[1]))
    assert ((tests.a != tests.b) == (minus != negate)).sum() == wins
    sim.plan(**options, completeness=1e-4, device="pilot.npz", minus_on=minus_on, negate=negate).save("plan.json")
    result = diqkd("distill log.npz --plan plan.json --out k --json").json
    assert result["keys_equal"] and result["wins"] == wins
    assert [json.loads(Path("plan.json").read_text())[name] for name in ("minus_on", "negate")] == [minus_on, negate]


@pytest.mark.parametrize(
    "columns",
    [
        {"trial": np.arange(2000)},
        {"herald": np.arange(2000) * 7},
        {"Zählung": np.arange(2000) * 7},
        {"block": np.arange(2000) // 10, "trial": np.arange(2000) % 10},
        {"validated_trial": np.arange(2000)},
        {"label": np.array([f"T{i:05}" for i in range(2000)])},
    ],
    ids=lambda columns: list(columns)[-1],
)
@pytest.mark.parametrize("lost", [1, 880])
def test_a_row_index_does_not_hide_a_slip(refusal, columns, lost):
    log = LOG.assign(**columns)
    alice, bob = (log[[*columns, *own]].drop(row).reset_index(drop=True) for own, row in (("xa", lost), ("yb", 1300)))
    for name, frame in (("alice", alice), ("bob", bob)):
        frame.to_csv(f"{name}.csv")
        np.savez(name, index=frame.index, **{column: np.array(frame[column].tolist()) for column in frame})
    assert f"part at line {lost + 2} " in refusal("bell alice.csv bob.csv")
    assert f"part at line {lost + 1} " in refusal("bell alice.npz bob.npz")


def test_each_station_may_have_its_own_ids_and_one_may_have_no_numbers():
    log = LOG.assign(id=np.arange(2000), trial=np.arange(2000))
    saved(log[["id", "trial", "x", "a"]], "alice.csv")
    assert not sim.bell("alice.csv", saved(log.assign(id=log.id + 5)[["id", "trial", "y", "b"]])).warnings
    assert "unmatched-rows" in warnings(sim.bell("alice.csv", saved(log[["y", "b"]])))


@pytest.mark.parametrize("row", ["#Ann,0,1,0,0,noon", "#0,0,1,0,0,noon"])
def test_text_columns_do_not_let_a_round_pass_for_a_comment(refusal, row):
    saved(LOG.assign(who="Ann", when="noon")[["who", *"xyab", "when"]])
    Path("data.csv").write_text(Path("data.csv").read_text() + row + "\n")
    assert "line 2002 is a row turned into a comment" in refusal("bell data.csv")


@pytest.mark.slow
def test_the_sheet_is_found_by_its_table_or_asked_for(refusal):
    book, rows = openpyxl.Workbook(), LOG.values.tolist()
    book.active.append([12.5, 3])
    for name, part in (("May", [[*"xyab"], *rows[:1500]]), ("June", [[*row, "Ann", "noon"] for row in rows[1500:]])):
        sheet = book.create_sheet(name)
        for row in part:
            sheet.append(row)
    book["May"]["G9"] = "=SUM(A2:A8)"
    book.save("data.xlsx")
    assert "'May', 'June' all hold such rows; choose one with --sheet" in refusal("bell data.xlsx")
    assert sim.bell("data.xlsx", sheet="May").rounds == 1500 and "did you mean May" in refusal(
        "bell data.xlsx --sheet Mai"
    )
    del book["June"]
    book.save("data.xlsx")
    assert sim.bell("data.xlsx").read_as["sheet"] == "May"


def test_batches_with_absent_rows_are_asked_about_and_a_log_with_a_column_n_is_not(refusal):
    table = pd.concat([TABLE] * 3, ignore_index=True).drop([1, 6, 18, 23, 28, 37, 42])
    assert "count=…" in refusal("bell", saved(table.rename(columns={"count": "Treffer"})))
    assert sim.bell(saved(LOG.assign(n=np.arange(2000) % 3))).rounds == 2000
