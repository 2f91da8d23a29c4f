"""One Bell test of 2,000 rounds, written in every layout and container."""

import bz2
import gzip
import io
import json
import lzma
import struct
import tempfile
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
from scipy.io import savemat

COUNTS = np.reshape([204, 45, 42, 213, 218, 43, 38, 183, 215, 42, 36, 211, 44, 214, 198, 54], (2, 2, 2, 2))
"""By [x, y, a, b]."""
OUTCOMES, PAIRS = list(np.ndindex(COUNTS.shape)), list(np.ndindex(2, 2))
ROUNDS = np.random.default_rng(1).permutation(np.repeat(OUTCOMES, COUNTS.ravel(), axis=0))
COLUMNS = dict(zip("xyab", ROUNDS.T, strict=True))
ALICE, BOB = np.array([[0, 90], [45, 135]]), np.array([[22.5, 112.5], [-22.5, 67.5]])
"""Polariser angles, by setting and outcome."""


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def listed(row, outcomes=OUTCOMES):
    """`row` may use x, y, a, b, the count n, the angles p and q, and the settings' angles s and t."""
    return [
        row.format(x=x, y=y, a=a, b=b, n=COUNTS[x, y, a, b], p=ALICE[x, a], q=BOB[y, b], s=ALICE[x, 0], t=BOB[y, 0])
        for x, y, a, b in outcomes
    ]


def wide(row):
    return [row.format(*COUNTS[x, y].ravel(), x=x, y=y, s=ALICE[x, 0], t=BOB[y, 0]) for x, y in PAIRS]


def matrix(mark=",", unit=""):
    rows = COUNTS.transpose(0, 2, 1, 3).reshape(4, 4)
    top = mark.join(f"{angle}{unit}" for angle in BOB.ravel())
    return top, [mark.join([f"{angle}{unit}", *map(str, row)]) for angle, row in zip(ALICE.ravel(), rows, strict=True)]


def histogram(x, y, spell=lambda a, b: f"{b}{a}"):
    return {spell(a, b): int(COUNTS[x, y, a, b]) for a, b in reversed(PAIRS)}


def labelled(**labels):
    return pd.DataFrame({role: np.array(labels.get(role, [0, 1]))[bits] for role, bits in COLUMNS.items()}).to_csv(
        index=False
    )


def written(write):
    with warnings.catch_warnings(action="ignore"):
        write(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(
                [
                    float(cell) if cell.lstrip("-").replace(".", "").isdigit() else cell or None
                    for cell in line.split(",")
                ]
            )
    return written(book.save)


def hdf5(arrays, **options):
    def write(file):
        with h5py.File(file, "w", **options) as root:
            for name, array in arrays.items():
                root.create_dataset(name, data=array, compression="gzip")

    return written(write)


def by_pandas(frame, **options):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_hdf(path := Path(folder, "frame.h5"), key="log", **options)
        return path.read_bytes()


def with_attribute(file):
    with h5py.File(file, "w") as root:
        root.create_dataset("log", data=MIXED.to_numpy()).attrs["columns"] = "x, a, y, b"


def with_bit_fields(file):
    """Booleans of eight bits, as PyTables wrote them before its version 3.12."""
    with h5py.File(file, "w") as root:
        for name, column in COLUMNS.items():
            root.create_dataset(name, data=np.uint8(column), dtype=h5py.Datatype(h5py.h5t.STD_B8LE.copy()))


def strict(book):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for part in (b"spreadsheetml/2006/main", b"officeDocument/2006/relationships"):
        usual, own = b"schemas.openxmlformats.org/" + part, b"purl.oclc.org/ooxml/" + part.replace(b"2006/", b"")
        members = {name: data.replace(usual, own) for name, data in members.items()}
    return zipped(members)


def zip64(archive):
    """With an end record whose short fields all point to the long one."""
    body, _, end = archive.rpartition(b"PK\5\6")
    members, size, start = struct.unpack_from("<HII", end, 6)
    record = struct.pack("<4sQHHIIQQQQ", b"PK\6\6", 44, 45, 45, 0, 0, members, members, size, start)
    return (
        body
        + record
        + struct.pack("<4sIQI", b"PK\6\7", 0, len(body), 1)
        + b"PK\5\6"
        + bytes(4)
        + b"\xff" * 12
        + bytes(2)
    )


def records(**further):
    table = np.zeros(len(ROUNDS), [*((role, "u1") for role in "xyab"), *further.items()])
    for role in "xyab":
        table[role] = COLUMNS[role]
    for name in further:
        table[name] = "" if table.dtype[name].hasobject else 0
    return table


MIXED = pd.DataFrame(COLUMNS)[[*"xayb"]]
"""In an order that a reading by position gets wrong."""
ANNOTATED = MIXED.assign(a=MIXED.a == 1, t=0.5, note="ok")
LOG, TABLE = labelled(), lines("x,y,a,b,count", listed("{x},{y},{a},{b},{n}"))
BY_ANGLE = lines("alpha,beta,coincidences", listed("{p},{q},{n}"))
BY_ALICE = sorted(OUTCOMES, key=lambda outcome: (outcome[0], outcome[2]))

COINCIDENCES = {
    "16 rows": BY_ANGLE,
    "16 rows without names": lines(listed("{p} {q} {n}")),
    "16 rows among singles, units and results": lines(
        "Bell test; 12 May",
        "β;α;N_A;N_B;accidentals;Coinc.",
        "deg;deg;1/s;1/s;1/s;1/s",
        [row.replace(".", ",") for row in listed("{q}°;{p}°;8{n};9{n};2;{n}")],
        "",
        "S;2,62",
        "2,6;0,07",
    ),
    "16 rows above their correlators": lines(BY_ANGLE, "a,b,E", wide("{s},{t},0.6")),
    "16 rows with merged cells": lines(
        "a,b,N", [row if i % 4 == 0 else row[row.index(",") :] for i, row in enumerate(listed("{p},{q},{n}", BY_ALICE))]
    ),
    "half-wave plates": lines(
        "hwp1,hwp2,N", [f"{ALICE[x, a] / 2},{BOB[y, b] / 2},{COUNTS[x, y, a, b]}" for x, y, a, b in OUTCOMES]
    ),
    "radians": lines(
        "t1,t2,N",
        [f"{np.radians(ALICE[x, a]):.4f},{np.radians(BOB[y, b]):.4f},{COUNTS[x, y, a, b]}" for x, y, a, b in OUTCOMES],
    ),
    "angles as read back": lines(
        "alpha,beta,N",
        [
            f"{(ALICE[x, a] + i % 3 / 100 - 0.01) % 360:.2f},{BOB[y, b] + i / 999:.3f},{COUNTS[x, y, a, b]}"
            for i, (x, y, a, b) in enumerate(OUTCOMES)
        ],
    ),
    "set and read angles": lines("alpha,alpha read,beta,N", listed("{p},{p}.0{a},{q},{n}")),
    "ports marked by p": lines("angles;NAB;NABp;NApB;NApBp", wide("{s},{t};{};{};{};{}")),
    "matrix": lines("alpha\\beta," + matrix()[0], matrix()[1]),
    "matrix without a corner": lines(*matrix(" ", "°")),
    "matrix in a workbook of notes": workbook(
        notes="taken in May",
        fringe=lines("angle,rate", [f"{angle},{angle * 3}" for angle in range(0, 200, 10)]),
        data=lines(
            ",singles", ",," + matrix()[0], [f",{angle},7,7,7,7" for angle in ALICE.ravel()], "", "", ",coincidences"
        )
        + lines(",," + matrix()[0], [f",{row},,10 s each" for row in matrix()[1]], ",S,2.62"),
    ),
    "printout": lines(
        "=====", "# Integration time: 1000 ms", listed("   X = {p} deg,  Y = {q} deg   rate: {n}"), "S = 2.6"
    ),
    "wide with singles between": lines(
        "angles\tHH\tHV\tVH\tVV\tE", wide("({s}°, {t}°)\t{}\t{}\t{}\t{}\t0.6\nsingles\t900\t901\t902\t903\t")
    ),
    "wide with four detectors": lines("b,a,A,B,AB,AB',A'B,A'B'", wide("{t},{s},5000,5100,{},{},{},{}")),
    "array of angles": written(
        lambda file: np.save(file, [[ALICE[x, a], BOB[y, b], COUNTS[x, y, a, b]] for x, y, a, b in OUTCOMES])
    ),
}
TABLES = {
    "wide": lines("x,y,n_pp,n_pm,n_mp,n_mm", wide("{x},{y},{},{},{},{}")),
    "wide the other way round": lines(
        "outcome,A0B0,A0B1,A1B0,A1B1", [f"{b}{a}," + ",".join(map(str, COUNTS[:, :, a, b].ravel())) for a, b in PAIRS]
    ),
    "histograms named in their headers": json.dumps(
        [{"header": {"name": f"chsh_A{x}B{y}"}, "data": {"counts": histogram(x, y)}} for x, y in PAIRS[::-1]]
    ),
    "wide with shares": lines(
        "x;y;P++;P+-;P-+;P--;N(+,+);N(+,-);N(-,+);N(-,-)", wide("{x};{y};0.4;0.1;0.1;0.4;{};{};{};{}")
    ),
    "wide in Markdown": lines(
        "# Results",
        "| Setting | 00 | 11 | 01 | 10 |",
        "|---|---|---|---|---|",
        wide("| run {x}.{y}a | {0} | {3} | {2} | {1} |"),
    ),
    "units, notes and results": lines(
        "x,y,a,b,count", "-,-,-,-,per 10 s", listed("{x},{y},{a},{b},{n},,ok"), ",,,,2000", "S,2.62"
    ),
    "merged cells": written(
        pd.DataFrame({"count": COUNTS.ravel()}, pd.MultiIndex.from_tuples(OUTCOMES, names=[*"xyab"])).to_excel
    ),
    "angles as settings": lines("x,y,a,b,count", listed("{s},{t},{a},{b},{n}", OUTCOMES[::-1])),
    "printout of outcomes": lines(listed("x={x} y={y} a={a} b={b} counts={n}")),
    "a list beside its angles": workbook(angles=BY_ANGLE, listed=TABLE),
    "bit strings": lines("x,y,outcome,count", listed("{x},{y},{b}{a},{n}")),
    "bit strings after a spreadsheet": workbook(s=lines("setting,bitstring,counts", listed("A{x}B{y},{b}{a},{n}"))),
    "histograms by name": json.dumps({f"{x}{y}": histogram(x, y) for x, y in reversed(PAIRS)}),
    "histograms as Python prints them": lines([f"A{x}B{y}: {histogram(x, y)}" for x, y in PAIRS]),
    "histograms in a job": json.dumps(
        {
            "qubits": [{"T1": 90.5 + i, "readout": {"p01": 0.01}} for i in range(20)],
            "results": [
                {"shots": 500, "data": {"counts": histogram(x, y, lambda a, b: hex(2 * b + a))}} for x, y in PAIRS
            ],
        }
    ),
    "records": json.dumps(
        [dict(zip([*"xyab", "count"], (*outcome, int(COUNTS[outcome])), strict=True)) for outcome in OUTCOMES]
    ),
    "tuples as keys": json.dumps({f"({x},{y})": histogram(x, y, lambda a, b: f"({a}, {b})") for x, y in PAIRS[::-1]}),
    "a wide register": json.dumps([histogram(x, y, lambda a, b: f"0{b}1{a} 00") for x, y in PAIRS]),
    "registers with spaces": json.dumps([histogram(x, y, lambda a, b: f"{b} {a}") for x, y in PAIRS]),
    "wide by pandas": pd.read_csv(io.StringIO(lines("x,y,n_pp,n_pm,n_mp,n_mm", wide("{x},{y},{},{},{},{}")))).to_json(),
    "wide with a total": lines("x,y,n_pp,n_pm,n_mp,n_mm", wide("{x},{y},{},{},{},{}"), ",,681,344,314,661"),
    "named axes": written(lambda file: np.savez(file, n=COUNTS.transpose(0, 2, 1, 3), axes=[*"xayb"])),
    "four axes": written(lambda file: np.savez(file, counts=COUNTS, angles=ALICE)),
    "four axes by columns": written(lambda file: np.save(file, np.asfortranarray(COUNTS))),
    "four axes in JSON": json.dumps({"counts": COUNTS.tolist()}),
}
LOGS = {
    "signs": labelled(a=["+", "-"], b=["+1", "-1"]),
    "polarisations and bases": labelled(x=[*"ZX"], y=["B1", "B2"], a=[*"HV"], b=[*"hv"]),
    "detector numbers": labelled(x=[1, 2], y=[1, 2], a=[1, 2], b=[3, 4]),
    "angles": labelled(x=[0, 90], y=[45, -45], a=[0, 32], b=[1, 2]),
    "quoted line breaks": pd.DataFrame(COLUMNS)
    .assign(**{"a\nnote": ['relocked\nthe "laser",\nagain', "ok"] * 1000})
    .to_csv(),
    "units and results": LOG.replace("\n", "\n[index],[index],[bit],[bit]\n", 1) + "\nS = 2.62\nmean,0.5,0.5,0.5\n",
    "zip from a Mac": zipped(
        {
            "d/log.csv": LOG,
            "__MACOSX/d/._log.csv": b"\0\5",
            "d/.DS_Store": b"\0",
            "plot.png": b"\x89PNG",
            "README": "See May.",
        }
    ),
    "workbook in a zip": zipped({"log.xlsx": workbook(rounds=LOG)}),
    "gzip in a zip": zipped({"log.csv.gz": gzip.compress(LOG.encode(), mtime=0)}),
    "npy": written(lambda file: np.save(file, ROUNDS.astype(">f4"))),
    "npy by columns": written(lambda file: np.save(file, ROUNDS.T.copy())),
    "npy with names": written(lambda file: np.save(file, pd.DataFrame(COLUMNS).to_records())),
    "JSON lines": pd.DataFrame(COLUMNS).to_json(orient="records", lines=True),
    "MAT": written(lambda file: savemat(file, COLUMNS | {"note": "May", "rate": 3.5}, do_compression=True)),
    "xz": lzma.compress(LOG.encode()),
    "bz2": bz2.compress(LOG.encode()),
    "two streams of xz with padding": lzma.compress(LOG[:8008].encode())
    + bytes(4)
    + lzma.compress(LOG[8008:].encode()),
    "two streams of bz2": bz2.compress(LOG[:8008].encode()) + bz2.compress(LOG[8008:].encode()),
    "JSON with a time index": MIXED.set_index(pd.date_range("2026", periods=2000, freq="s")).to_json(date_format="iso"),
    "zip64": zip64(zipped({"log.csv": LOG})),
    "strict workbook": strict(workbook(rounds=LOG)),
    "jittered angles": labelled(x=[0, 45], y=[22.5, -22.5])
    .replace("\n45,", "\n44.99,", 9)
    .replace(",22.5", ",22.51", 1),
    **{f"JSON by {way}": ANNOTATED.to_json(orient=way) for way in ("columns", "split", "index", "table")},
    "npy with a clock and Greek": written(lambda file: np.save(file, records(t="M8[us]", θ="c16"))),
    "npz with names": written(lambda file: np.savez(file, data=MIXED.to_numpy(), header=[*MIXED])),
    "MAT version 4": written(
        lambda file: savemat(file, {role: own * 1.0 for role, own in COLUMNS.items()}, format="4")
    ),
    "MAT struct array": written(lambda file: savemat(file, {"log": records()})),
    "MAT struct": written(lambda file: savemat(file, {"run": COLUMNS})),
    "HDF5 by pandas": by_pandas(ANNOTATED),
    "HDF5 table by pandas": by_pandas(ANNOTATED, format="table", data_columns=["y"]),
    "HDF5 with names in an attribute": written(with_attribute),
    "HDF5 with bit fields": written(with_bit_fields),
    "HDF5 with a user block": hdf5(COLUMNS, userblock_size=8192),
    "HDF5 records with text": hdf5({"log": records(note=h5py.string_dtype(), θ="f8", v="(3,)f4")}),
    "HDF5": hdf5(COLUMNS | {"camera": np.zeros((100, 100))}),
}
SAMPLES = COINCIDENCES | TABLES | LOGS
