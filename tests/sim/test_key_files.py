"""Pre-shared keys: their files, what is plainly wrong with them, and what a chain of them promises."""

import base64
import gzip
import json
import pickle
import zlib
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.basics.bits import BitString
from sim.keys.preshared import read_secret
from sim.keys.uniformity import plain_fault

KEY = np.random.default_rng(1).bytes(6400)
PIECES = [base64.b64encode(KEY[i : i + 32]).decode() for i in range(0, len(KEY), 32)]
BITS = np.unpackbits(np.frombuffer(KEY, np.uint8))


def container(pieces, first=0, **more):
    keys = [{"key_ID": f"id-{i}", "key": piece} for i, piece in enumerate(pieces, first)]
    return json.dumps(more | {"keys": keys}, ensure_ascii=False)


def npy(array, save=np.save):
    save(file := BytesIO(), array)
    return file.getvalue()


def read(content):
    Path("key").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_secret(Path("key"))[0].data.tobytes()


SAME = {
    "raw": KEY,
    "hex": KEY.hex() + "\n",
    "hex in groups": "\r\n".join(KEY[i : i + 16].hex(" ").upper() for i in range(0, len(KEY), 16)),
    **{f"hex under a comment, {code}": f"# clé\n{KEY.hex()}".encode(code) for code in ("utf-8", "cp1252", "utf-16")},
    "base64 lines": "\n".join(PIECES),
    "wrapped base64": base64.encodebytes(KEY),
    "etsi with an accent": container(PIECES, site="Genève"),
    "etsi answers": container(PIECES[:70]) + "\n" + container(PIECES[70:], 70) + "\n",
    "a list of containers": f"[{container(PIECES[:70])}, {container(PIECES[70:], 70)}]",
    "packed npy": npy(np.frombuffer(KEY, np.uint8)),
    "npy of bits": npy(BITS),
    "npz": npy(BITS, np.savez),
    "hex in gzip": gzip.compress(KEY.hex().encode()),
}
REFUSED = {
    "repeated keys": (container(PIECES + PIECES[:40]), "40 of its keys occur twice"),
    "repeated lines": ("\n".join(PIECES + PIECES[:1]), "1 of its keys"),
    "a repeated stretch": (KEY + b"\x99" + KEY[1000:1020], "from byte 1,000 on are repeated at byte 6,401"),
    "one name for two keys": (container(PIECES[:70]) + container(PIECES[70:]), "must name one key"),
    "a byte a bit": (BITS.tobytes(), "far from uniform"),
    "biased bits": (np.packbits(np.random.default_rng(2).random(51_200) < 0.47).tobytes(), "far from uniform"),
    "digits": ("".join(map(str, BITS)), "digits 0 and 1"),
    "decimal bytes": ("\n".join(map(str, KEY)), "not whole bytes"),
    "a title": (f"clé\n{KEY.hex()}", "line 1 is not"),
    "a date": (f"20260503\n{KEY.hex()}", "may be a title"),
    "short keys repeated": ("\n".join(KEY[i % 6000 : i % 6000 + 8].hex() for i in range(0, 6320, 8)), "40 of its keys"),
    "a date on the line": (f"20261221 {KEY.hex()}", "may be a label"),
    "a checksum": (f"{KEY[:32][::-1].hex()}\n{KEY.hex()}", "a title or a checksum"),
    "a last word": ("\n".join([*PIECES, "Done"]), "line 201 differs"),
    "a short header": (b"KEY v1\n" + KEY, "text beside"),
    "a length": (len(KEY).to_bytes(8, "little") + KEY, "its own length"),
    "zlib": (zlib.compress(KEY), "compressed"),
    "an old pickle": (pickle.dumps(KEY, 3), "pickle"),
    "text before raw bytes": (b"key of the third of May\n" + KEY, "text beside"),
    "other JSON": (json.dumps({"key": PIECES[0]}), "not an ETSI key container"),
    "cut JSON": (container(PIECES)[:-9], "not valid JSON"),
    "gzip": (gzip.compress(KEY), "unpack it"),
    "pickle": (pickle.dumps(KEY), "pickle"),
    "npy of objects": (npy(np.array([KEY], object)), "pickle"),
    "cut npy": (npy(BITS)[:-9], "cut short"),
    "nothing": (b"", "empty"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_key_in_every_form(name):
    assert read(SAME[name]) == KEY


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name):
    content, message = REFUSED[name]
    with pytest.raises(sim.InputError, match=message):
        read(content)


@pytest.mark.slow
def test_uniform_keys_of_any_length_pass():
    rng = np.random.default_rng(3)
    for length in [*rng.integers(64, 5000, 300), 3_000_000]:
        key = rng.bytes(length)
        assert read(key) == key


def test_a_repeat_is_found_in_a_long_key():
    data = np.random.default_rng(4).integers(256, size=20_000_000, dtype=np.uint8)
    data[17_000_001:17_001_001] = data[5:1005]
    assert "repeated" in plain_fault(BitString(data, 8 * len(data)))


@pytest.mark.slow
def test_a_chain_carries_its_weakest_class_of_attacks(diqkd):
    preshared = "run --protocol preshared --rounds 4e5 --noise 0.01 --seed 2"
    diqkd("run --protocol coordinated --rounds 1e6 --noise 0.01 --seed 1 --out one")
    assert "against collective attacks" in diqkd(f"{preshared} --preshared-key one/alice.key --out two").out
    third = diqkd(f"{preshared} --preshared-key two/alice.key --json").json
    assert (third["security"], third["plan"]["security"], third["total_soundness"]) == ("collective", "general", 3e-6)
    Path("link").symlink_to("one/alice.key")
    Path("one/monday").write_bytes(Path("link").read_bytes())
    for name in ("link", "one/monday"):
        assert diqkd(f"{preshared} --preshared-key {name} --json").json["security"] == "collective"
    assert diqkd(f"{preshared} --json").json["security"] == "general"
    for folder in ("one", "two"):  # as the first release wrote them
        report = json.loads(Path(folder, "report.json").read_text())
        del report["security"]
        Path(folder, "report.json").write_text(json.dumps(report))
        assert diqkd(f"{preshared} --preshared-key {folder}/alice.key --json").json["security"] == "collective"


@pytest.mark.slow
def test_a_key_id_names_one_key(diqkd):
    for name, seed in (("one", 1), ("other", 2)):
        Path(name).write_bytes(np.random.default_rng(seed).bytes(50_000))
    named = {}
    for options in ("", "", "--key-size 512", "--adversary lhv", "--preshared-key one", "--preshared-key other"):
        diqkd(
            f"run --protocol preshared --rounds 4e5 --noise 0.01 --seed 1 --key-format etsi --out k --force {options}"
        )
        assert Path("k/alice.key").read_bytes() == Path("k/bob.key").read_bytes()
        for entry in json.loads(Path("k/alice.key").read_text())["keys"]:
            assert named.setdefault(entry["key_ID"], entry["key"]) == entry["key"]
    assert len(named) == len(set(named.values()))


def test_hex_with_a_key_size_has_one_key_a_line(small_plans, diqkd):
    small_plans["coordinated"].save("plan.json")
    diqkd("run --plan plan.json --seed 1 --out raw")
    diqkd("run --plan plan.json --seed 1 --out hex --key-format hex --key-size 256")
    raw, count = Path("raw/alice.key").read_bytes(), small_plans["coordinated"].key_length // 256
    assert Path("hex/bob.key").read_text().splitlines() == [raw[32 * i : 32 * i + 32].hex() for i in range(count)]
    assert read_secret(Path("hex/bob.key"))[0].data.tobytes() == raw[: 32 * count]
