"""Files as labs save them give the same counts as clean ones, or a message with the line and the cause."""

import csv
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import sim
from sim.containers.table import Wanted
from sim.containers.text import read_rectangle
from sim.formats.files import LabFiles
from sim.formats.survey import survey

ROWS = np.random.default_rng(0).integers(2, size=(200, 4))
COUNTS = np.zeros((2, 4, 2, 3), int)
np.add.at(COUNTS, tuple((ROWS + np.array([0, 2, 0, 0])).T), 1)


def text(row="{},{},{},{}", head="x,y,a,b", rows=ROWS, end="\n"):
    return end.join([head, *(row.format(*values) for values in rows)]) + end


def read(content, **options):
    Path("log").write_bytes(content if isinstance(content, bytes) else content.encode())
    return survey(LabFiles(paths=("log",), **options)).table


SAME = {
    "semicolons and decimal commas": text("{},0;{},0;{},0;{},0", "x;y;a;b"),
    "tabs": text("{}\t{}\t{}\t{}", "X\tY\tA\tB"),
    "spaces": text("  {}   {} {}  {} ", " x y  a b"),
    "numpy.savetxt": text("{:.18e} {:.18e} {:.18e} {:.18e}", "# x y a b"),
    "title": "Run 7, 12 May; x y a b are below\n# µs\n\n" + text(),
    "sep line": "sep=;\n" + text("{};{};{};{}", "x;y;a;b"),
    "blank lines": text(end="\r\n\r\n") + ",,,\n# the end",
    **{title: f"{title}\n{text()}" for title in ('{"run": 5}', "[Run 5]", "PicoHarp 300 export", "MATLAB 5.0 export")},
    "old Mac": text(end="\r"),
    "reordered, with extras": text('"May 1, 12:00", {3} ,{2},{1},{0},n/a', "time, B ,a,Y,x,note"),
    "trailing delimiter": text("{},{},{},{},", "x,y,a,b,"),
    "quotes": text('"{}","{}","{}","{}"', '"x","y","a","b"'),
    "signs, inputs from 1": text("{},{},{:+},{:+}", rows=ROWS * [1, 1, -2, -2] + 1),
    "booleans": text(rows=ROWS.astype(bool)),
    **{
        code: ("Meßreihe °\r\n" + text(end="\r\n")).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "gzip": gzip.compress(text().encode()),
}


@pytest.mark.parametrize("name", SAME)
def test_same_counts(name):
    assert np.array_equal(read(SAME[name]), COUNTS)


def test_columns_by_name_or_position():
    swapped = text(head="a,b,x,y")
    assert np.array_equal(read(swapped, columns="x=a,y=b,a=x,b=y"), COUNTS)
    assert np.array_equal(read(swapped, columns="a,b,x,y"), COUNTS)
    assert np.array_equal(read(swapped, columns="1,2,3,4"), COUNTS)
    assert np.array_equal(read(text("17 {3} {2} {1} {0}", "Run 7"), columns="x=5,y=4,a=3,b=2"), COUNTS)


@pytest.mark.parametrize("comment", ["#NOTE,,,", "#####", "#x,y,a,b", "#END, of, the, run"])
def test_comments_are_not_taken_for_spreadsheet_errors(comment):
    assert np.array_equal(read(f"{text()}{comment}\n"), COUNTS)


def test_workbooks_and_arrays():
    book = openpyxl.Workbook()
    for row in (["A title"], [], ["x", "y", "a", "b"], *ROWS.astype(float).tolist()):
        book.active.append(row)
    book.save("log.xlsx")
    np.savez("log.npz", **dict(zip("xyab", ROWS.T, strict=True)))
    assert all(np.array_equal(survey(LabFiles(paths=(name,))).table, COUNTS) for name in ("log.xlsx", "log.npz"))
    np.savez("log.npz", **{name: np.array([{}], object) for name in "xyab"})
    with pytest.raises(sim.InputError, match="array of numbers"):
        sim.bell("log.npz")


@pytest.mark.parametrize("mark", ["NaN", "", "-1", "2"])
def test_missed_detections_are_kept_as_zero(mark):
    content = text() + f"0,0,{mark},1\n1,1,0,{mark}\n"
    with pytest.raises(sim.InputError, match=r"line 202.*--no-click"):
        read(content)
    assert np.argwhere(read(content, no_click=mark) - COUNTS).tolist() == [[0, 2, 0, 1], [1, 3, 0, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text() + "0,1,1\n", "line 202 has 3 fields"),
        (text() + "0,1,1,0,1\n0,0,0\n", "line 202 has 5 fields"),
        (text() + "0,,1,1\n", "line 202: y is empty"),
        (text() + "2,0,1,1\n", "line 202: x is 0 on line"),
        (text() + "0,0,0.5,1\n", "line 202: a is '0.5'"),
        (text() + "#0,0,1,1\n", "line 202 is a row turned into a comment"),
        (text() + "#N/A,#N/A,#REF!,#N/A\n", "line 202: a is '#REF!'"),
        (text() + "#NV,#NV,1,0\n", "line 202: x is '#NV'"),
        ("0,0,1,1\n" + text(), "line 1 holds data"),
        (text(rows=ROWS * [1, 1, 1, -2] + [0, 0, 0, 1]), "both parties"),
        (text(head="x,y,a,a"), "No header"),
        (text("{0},{1},{2},{3},{3}", "x,y,a,b,B"), "two columns"),
        (text(head="0,0,0,0"), "--columns"),
        (text("{},{},{},{},7", "x,y,a,b,n", np.ndindex(2, 2, 2, 2)), "count=…"),
        (text('{},{},{},{},"', "x,y,a,b,note"), "line 2 would swallow rows"),
        ("x,y,a,b\n", "no rows"),
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (text() + "0" * 70_000, "line 202 is longer"),
        (gzip.compress(text().encode())[:-9], "cut short"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "bytes",
)
def test_refusals(content, message):
    with pytest.raises(sim.InputError, match=message):
        read(content)


def test_lines_are_counted_across_blocks():
    with pytest.raises(sim.InputError, match="line 700003: b is 'x'"):
        read("x,y,a,b\n\n" + "0,1,0,1\n" * 700_000 + "0,0,0,x\n")


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["5,000,000,001", "1,000"], [5_000_000_001, 1000]),
        (["43.897.356", "6.378"], [43_897_356, 6378]),
        (["1 234", "12\u00a0345", "1'000'000"], [1234, 12_345, 1_000_000]),
        (["12.000", "1234.000"], [12, 1234]),
        (["1e6", "4.389735600e+07"], [1_000_000, 43_897_356]),
        (["1.000", "2.000"], "could be 1 or 1000"),
        (["4.39E+07"], "lost digits"),
        (["-3"], "not a number from 0"),
        (["2.5", "1,250"], [2.5, 1250]),
        (["25.500", "23"], "could be 25.5 or 25500"),
        (["1.234,5", "6.378"], [1234.5, 6378]),
    ],
)
def test_counts(written, expected):
    content = "x;y;a;b;Count\n" + "".join(f"0;0;{i // 2};{i % 2};{count}\n" for i, count in enumerate(written))
    if isinstance(expected, str):
        with pytest.raises(sim.InputError, match=f"line 2.*{expected}"):
            read(content)
    else:
        assert read(content)[0, 2, :, :2].ravel()[: len(written)].tolist() == expected


@given(
    st.sampled_from(",; "),
    st.lists(
        st.lists(st.sampled_from(["0", "1", "-1", " 1", '"0"', "", "q"]), min_size=2, max_size=4),
        min_size=1,
        max_size=4,
    ),
)
@example(",", [["7", "1", "0"], ["2", "0", "9"], ["7", "0", "0"]])
@example(" ", [["0", "1", "0"], ["1", "q", "1"]])
@example(";", [["0", "1", "0"], ["", "-1", "1"]])
def test_a_rectangle_is_read_as_the_csv_module_reads_it_or_not_at_all(delimiter, rows):
    for content in (rows, [(row * 2)[:3] for row in rows]):
        lines = [delimiter.join(row) + "\n" for row in content]
        if fast := read_rectangle("".join(lines), 1, Wanted(0, delimiter, 3, [0, 1])):
            plain = list(csv.reader([line.strip(" \n") for line in lines], delimiter=delimiter, skipinitialspace=True))
            assert all(len(row) == 3 for row in plain) and list(fast.lines) == list(range(1, len(rows) + 1))
            assert [fast.columns[place].cells() for place in (0, 1)] == [[row[at] for row in plain] for at in (0, 1)]
