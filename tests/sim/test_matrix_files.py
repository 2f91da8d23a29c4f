"""A density matrix is read as written, or refused."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import sim
from sim.devices.matrix_file import StateFile

RHO = np.array(
    [
        [0.45, 0.01 - 0.02j, 0, 0.25 + 0.3j],
        [0.01 + 0.02j, 0.05, 0.01j, -0.01],
        [0, -0.01j, 0.1, 0],
        [0.25 - 0.3j, -0.01, 0, 0.4],
    ]
)
ORDER, LABELS = [0, 1, 3, 2], ["HH", "HV", "VV", "VH"]


def rows(form, between, end="\n"):
    return end.join(
        between.join(form.format(z.real, z.imag, "-" if z.imag < 0 else "+", abs(z.imag)) for z in row) for row in RHO
    )


TEXTS = {
    "savetxt": rows(" ({0:.18e}{1:+.18e}j)", ","),
    "savetxt with blanks": "# rho\n" + rows(" ({0:.6e}{1:+.6e}j)", " "),
    "qutip": f"Quantum object: dims=[[2, 2], [2, 2]], shape=(4, 4), type='oper'\nQobj data =\n{RHO + 1e-19j}",
    "matlab's narrow screen": "rho =\n"
    + "".join(
        f"\n  Column{title}\n\n"
        + "".join("".join(f"   {z.real:.4f} + {z.imag:.4f}i" for z in row).replace("+ -", "- ") + "\n" for row in part)
        for title, part in (("s 1 through 3", RHO[:, :3]), (" 4", RHO[:, 3:]))
    ),
    "print": str(RHO),
    "repr": repr(RHO),
    "python": repr(RHO.tolist()),
    "writematrix": rows("{0:g}{1:+g}i", ","),
    "matlab's screen": "rho =\n\n" + rows("   {0:.4f} {2} {3:.4f}i", ""),
    "matlab's code": f"rho = [{rows('{0:g}{1:+g}i', ' ', '; ')}];",
    "mathematica": "{{" + rows("{0:g} {2} {3:g}*I", ", ", "},\n {") + "}}",
    "by hand": rows("{0:g} {2} i{3:g}", ", ").replace("-", "−"),
    "semicolons": "sep=;\r\n" + rows("{0:g}{1:+g}i", ";", "\r\n").replace(".", ","),
    "quoted commas": rows('"{0:g}{1:+g}i"', ",").replace(".", ","),
    "tabs": rows("{0:g}{1:+g}j", "\t"),
    "pandas": pd.DataFrame(RHO).to_csv(),
    "pandas without index": pd.DataFrame(RHO).to_csv(index=False),
    "labels in another order": pd.DataFrame(RHO[np.ix_(ORDER, ORDER)], LABELS, LABELS).to_csv(),
    "remarks": pd.DataFrame(RHO).assign(note="ok").to_csv(),
    "labels last": pd.DataFrame(RHO[np.ix_(ORDER, ORDER)], columns=LABELS).assign(basis=LABELS).to_csv(index=False),
    "bits as labels": pd.DataFrame(RHO, columns=["00", "01", "10", "11"]).to_csv(index=False),
    "alternating parts": rows("{0:g},{1:g}", ","),
    "two blocks": f"Real part\n{rows('{0:g}', ',')}\n\nImaginary part\n{rows('{1:g}', ',')}",
    "json of pairs": json.dumps(np.stack([RHO.real, RHO.imag], -1).tolist()),
    "json of parts": json.dumps({"real": RHO.real.tolist(), "imag": RHO.imag.tolist(), "fidelity": 0.8}),
    "json of texts": json.dumps({"rho": RHO.astype(str).tolist(), "counts": [1, 2]}),
    "json of objects": json.dumps([[{"re": z.real, "im": z.imag} for z in row] for row in RHO]),
    "json with a basis": json.dumps({"rho": RHO[np.ix_(ORDER, ORDER)].astype(str).tolist(), "basis": LABELS}),
}


@pytest.mark.parametrize("name", TEXTS)
def test_as_written(name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        Path("rho.txt").write_bytes(TEXTS[name].encode(encoding))
        assert StateFile.of("rho.txt").matrix == pytest.approx(RHO, abs=1e-12)


def test_every_container():
    savemat("rho.mat", {"rho": RHO, "counts": np.ones(36)})
    np.savez("rho.npz", real=RHO.real, imag=RHO.imag)
    pd.DataFrame(RHO.astype(str), LABELS[:2] + LABELS[:1:-1]).to_excel("rho.xlsx", header=False)
    Path("rho.gz").write_bytes(gzip.compress(TEXTS["writematrix"].encode()))
    for name in ("rho.mat", "rho.npz", "rho.xlsx", "rho.gz"):
        assert StateFile.of(name).matrix == pytest.approx(RHO, abs=1e-12)
    with pytest.raises(sim.InputError, match="masked"):
        StateFile.of(np.ma.masked_equal(RHO, 0))


def test_arrays():
    for array in (RHO, np.asfortranarray(RHO), RHO[None], np.array([RHO.real, RHO.imag])):
        np.save("rho.npy", array)
        assert StateFile.of("rho.npy").matrix.tolist() == StateFile.of(array).matrix.tolist() == RHO.tolist()


REFUSED = {
    "3 rows": ("\n".join(TEXTS["writematrix"].splitlines()[:3]), "4 × 4"),
    "a further row": (TEXTS["writematrix"] + "\n1,2,3,4", "4 × 4"),
    "a short row": (TEXTS["writematrix"].rpartition(",")[0], "rows of 4, 4, 4, 3"),
    "a bad cell": (TEXTS["writematrix"].replace("0.05", "0.O5"), "'0.O5+0i' in line 2, column 2"),
    "a spreadsheet's error": (TEXTS["pandas"].replace("(0.45+0j)", "#DIV/0!"), "'#DIV/0!' in line 2, column 2"),
    "an accountant's minus": (rows("{0:g}", ",").replace("-0.01", "(0.01)"), "write a minus sign"),
    "huge entries": ("1e308,1e308,1e308,1e308\n" * 4, "huge"),
    "brackets alone": ("[" * 200_000, "too long"),
    "a factor": (f"1/2 * {TEXTS['python']}", "outside its brackets"),
    "counts": ("5,0,0,4\n0,0,0,0\n0,0,0,0\n4,0,0,5", "trace is 10"),
    "not Hermitian": (TEXTS["writematrix"].replace("0.25-0.3i", "0.25+0.3i"), "not Hermitian"),
    "another basis": (json.dumps({"rho": np.eye(4).tolist(), "basis": ["Φ+", "Φ-", "Ψ+", "Ψ-"]}), "labels"),
    "two matrices": (json.dumps({"before": np.eye(4).tolist(), "after": np.eye(4).tolist()}), "which is the matrix"),
    "broken json": (TEXTS["json of parts"][:-9], "not valid JSON"),
    "large": ("0," * 10**6, "limit of 1 MiB"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name, refusal):
    Path("rho.csv").write_text(REFUSED[name][0], encoding="utf-8")
    message = refusal("plan --source state --set file=rho.csv")
    assert "rho.csv" in message and REFUSED[name][1] in message


def test_nothing_is_unpickled():
    np.save("objects.npy", RHO.astype(object))
    Path("rho.pkl").write_bytes(pickle.dumps(RHO))
    for name, message in {"objects.npy": "pickle", "rho.pkl": "pickle"}.items():
        with pytest.raises(sim.InputError, match=message):
            StateFile.of(name)
