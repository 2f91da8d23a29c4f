"""A plain client of the managers that these tests start on loopback."""

import base64
import time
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
