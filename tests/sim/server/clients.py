"""A plain client of the managers that these tests start on loopback."""

import base64
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import requests


class Client:
    def __init__(self, url, party, folder="state/certificates", authority=None):
        self.url, self.other = url, "bob" if party == "alice" else "alice"
        self.session = requests.Session()
        self.session.trust_env, self.session.verify = False, authority or str(Path(folder, "ca.pem"))
        self.session.cert = party and (str(Path(folder, f"{party}.crt")), str(Path(folder, f"{party}.pem")))

    def ask(self, route, method="GET", named=None, **options):
        return self.session.request(
            method, f"{self.url}/api/v1/keys/{named or self.other}/{route}", timeout=60, **options
        )

    def stored(self):
        return self.ask("status").json()["stored_key_count"]

    def new_keys(self, **fields):
        return by_id(self.ask("enc_keys", "POST", json=fields))

    def ask_for(self, ids, **options):
        return self.ask("dec_keys", "POST", json={"key_IDs": [{"key_ID": name} for name in ids]}, **options)


def by_id(answer):
    assert answer.status_code == 200, answer.text
    return {key["key_ID"]: base64.b64decode(key["key"]) for key in answer.json()["keys"]}


def both(urls):
    return [Client(url, party) for party, url in urls.items()]


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def process(words, before="pass"):
    """A server in a process of its own, which ends by `kill -9`, and what it has printed when it is ready."""
    command = [
        sys.executable,
        "-c",
        f"{before}; from sim.cli import main; main()",
        "serve",
        "--state",
        "state",
        "--port",
        "0",
        *words.split(),
    ]
    with (
        Path("log").open("a") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as child,
    ):
        try:
            text = ""
            while "ready" not in text:
                text += (line := child.stdout.readline())
                assert line, Path("log").read_text()
            yield child, text
        finally:
            child.kill()
