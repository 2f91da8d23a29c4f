"""The routes, fields and errors of ETSI GS QKD 014 V1.1.1, against real managers on loopback."""

import base64
import gzip
import json
import shlex
import shutil
import socket
import ssl
import subprocess
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest
import requests
from cryptography import x509
from etsi_qkd_014_client import QKD014Client
from qkdsec.client import ETSI014Client

import sim
from sim.server.certificates import curl_options, make_test_certificates
from tests.sim.server.clients import Client, both, by_id, process

CA = "state/certificates/ca.pem"


def files(party):
    return f"state/certificates/{party}.crt", f"state/certificates/{party}.pem"


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)


def test_status_and_keys_in_both_directions(server, folder, plan):
    alice, bob = both(server.urls)
    assert bob.ask("status").json() == {
        "source_KME_ID": "kme-bob",
        "target_KME_ID": "kme-alice",
        "master_SAE_ID": "bob",
        "slave_SAE_ID": "alice",
        "key_size": 256,
        "stored_key_count": plan.key_length // 256,
        "max_key_count": 10_000,
        "max_key_per_request": 1000,
        "max_key_size": 65_536,
        "min_key_size": 8,
        "max_SAE_ID_count": 0,
    }
    (first,) = alice.ask("enc_keys").json()["keys"]
    assert first["key_extension"] == {"test_key": True, "soundness": 1e-6, "security": "collective"}
    assert bob.ask(f"dec_keys?key_ID={first['key_ID'].upper()}").json() == {"keys": [first]}
    hers, his = (
        by_id(alice.ask("enc_keys?number=3&size=1032")),
        bob.new_keys(number=2, size=8, extension_optional=[{"x_y": 1}]),
    )
    assert list(by_id(bob.ask_for(reversed(hers))).items()) == list(hers.items())[::-1]
    assert by_id(alice.ask_for(his)) == his
    assert b"".join([base64.b64decode(first["key"]), *hers.values(), *his.values()]) == folder[: 32 + 3 * 129 + 2]


def test_etsi_qkd_014_client(server, folder):
    alice, bob = (QKD014Client(url.removeprefix("https://"), *files(party), CA) for party, url in server.urls.items())
    assert alice.get_status("bob")[1].stored_key_count == len(folder) // 32
    status, container = alice.get_key("bob", number=2, size=128)
    ids = [key.key_id for key in container.keys]
    assert (status, alice.get_key_with_key_IDs("bob", ids)[0]) == (200, 401)
    assert b"".join(base64.b64decode(key.key) for key in bob.get_key_with_key_IDs("alice", ids)[1].keys) == folder[:32]
    assert alice.get_key("bob", size=9)[1].message == "size shall be a multiple of 8"


def test_qkdsec(server, folder):
    alice, bob = (ETSI014Client(url, client_cert=files(party), verify=CA) for party, url in server.urls.items())
    assert alice.status("bob").key_size == 256
    keys = alice.get_enc_keys("bob") + alice.get_enc_keys("bob", number=2, method="POST")
    assert b"".join(key.key for key in bob.get_dec_keys("alice", key_ids=[key.key_id for key in keys])) == folder[:96]


def test_only_the_right_certificate_gets_a_key(server):
    alice, bob = both(server.urls)
    stored, ids = alice.stored(), alice.new_keys()
    make_test_certificates(Path("stranger"), "127.0.0.1", {"alice": "alice", "bob": "bob"})
    for outsider in (Client(alice.url, None), Client(alice.url, "alice", "stranger", CA), Client(alice.url, "server")):
        with pytest.raises(requests.ConnectionError):
            outsider.ask("enc_keys", named="bob")
    wrong = [
        Client(alice.url, "bob").ask("enc_keys"),
        Client(alice.url, "bob").ask_for(ids),
        Client(bob.url, "alice").ask_for(ids, named="alice"),
        alice.ask_for(ids),
        alice.ask_for(ids, named="alice"),
    ]
    assert [(answer.status_code, list(answer.json())) for answer in wrong] == [(401, ["message"])] * 5
    assert alice.stored() == stored - 1 and by_id(bob.ask_for(ids)) == ids


def test_a_strict_client_accepts_the_certificates(server):
    context = ssl.create_default_context(cafile=CA)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_cert_chain(*files("alice"))
    address = "127.0.0.1", int(server.urls["alice"].rpartition(":")[2])
    with context.wrap_socket(socket.create_connection(address), server_hostname="localhost") as line:
        line.sendall(b"\x00nonsense\r\n\r\n")
        assert b" 400 " in line.recv(100)
    assert [Path(name).stat().st_mode & 0o077 for name in (files("alice")[1], "state/pool.sqlite")] == [0, 0]


def test_a_key_is_delivered_once_and_a_request_whole_or_not_at_all(server):
    alice, bob = both(server.urls)
    ids = alice.new_keys(number=2)
    unknown = bob.ask_for([*ids, str(uuid.uuid4())])
    assert (unknown.status_code, unknown.json()) == (
        400,
        {"message": "one or more keys specified are not found on KME"},
    )
    assert bob.ask_for([*ids, *ids]).status_code == 400
    assert by_id(bob.ask_for(ids)) == ids and bob.ask_for(ids).json() == unknown.json()
    left = alice.stored()
    assert alice.ask(f"enc_keys?number={left + 1}").status_code == 503
    assert len(alice.new_keys(number=left)) == left and alice.ask("enc_keys").status_code == 503


def test_bad_requests_get_400_and_cost_no_key(server):
    alice, _ = both(server.urls)
    stored = alice.stored()
    queries = [
        "number=0",
        "number=1001",
        "number=-1",
        "number=1.5",
        "number=",
        "size=0",
        "size=65544",
        "size=1&size=8",
        "n=2",
    ]
    bodies = [
        "{",
        "[]",
        "3",
        '{"number": true}',
        '{"number": "2"}',
        '{"size": 1e3}',
        '{"number": 1, "number": 2}',
        "[" * 10**5,
    ]
    bodies += ['{"size": ' + "8" * 5000 + "}", '{"additional_slave_SAE_IDs": ["eve"]}', '{"extension_optional": 3}']
    bodies += [b"\xff", " " * (1 << 18) + "{}", '{"\\ud800": 1}']
    ids = [
        "{}",
        '{"key_IDs": []}',
        '{"key_IDs": ["a"]}',
        '{"key_IDs": [{"key_ID": 3}]}',
        '{"key_IDs": [{"key_ID": "\'; --"}]}',
    ]
    answers = [alice.ask(f"enc_keys?{query}") for query in queries]
    answers += [alice.ask("enc_keys", "POST", data=body) for body in bodies]
    answers += [alice.ask("dec_keys", "POST", data=body) for body in ids]
    answers += [alice.ask(route) for route in ("dec_keys", "dec_keys?key_ID=7", "keys", "status/more", "%0A")]
    answers += [alice.ask("enc_keys", named=name) for name in ("eve", "alice")]
    answers += [alice.ask("enc_keys", "DELETE"), alice.ask("status", "POST"), alice.ask("enc_keys?number=2", "POST")]
    answers += [alice.ask_for(str(uuid.uuid4()) for _ in range(1001))]
    answers += [alice.ask("enc_keys", "POST", data=gzip.compress(b"{}"), headers={"Content-Encoding": "gzip"})]
    for answer in answers:
        assert (answer.status_code, list(answer.json())) == (400, ["message"]), answer.request.body or answer.url
    mandatory = alice.ask("enc_keys", "POST", json={"extension_mandatory": [{"abc_route": "direct"}]})
    assert mandatory.json() == {"message": "not all extension_mandatory parameters are supported"}
    assert alice.ask("enc_keys", "HEAD").status_code == 400 and alice.stored() == stored


def test_own_certificates_and_names(folder):
    make_test_certificates(Path("own"), "127.0.0.1", {"alice": "alice", "bob": "bob"})
    Path("own/ca.key").unlink()
    with sim.serve("state", keys="run", certificates="own", applications="bob,alice") as server:
        assert Client(server.urls["alice"], "bob", "own").new_keys() and not Path("state/certificates").exists()
        assert Client(server.urls["alice"], "alice", "own").ask("status").status_code == 401
        assert f"--cert {Path('own/bob.crt').absolute()} --key {Path('own/bob.pem').absolute()} " in server.curl_line()
        Path("own/bob.pem").unlink()
        assert server.curl_line() is None


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_test_certificates_bear_any_names_and_come_as_p12_too(folder):
    sim.serve("state", keys="run").close()
    with sim.serve("state", keys="run", applications="server,SAE 2") as server:
        as_p12 = curl_options(server.certificates, "server", windows=True)
        url = f"{server.urls['alice']}/api/v1/keys/SAE%202/enc_keys"
        commands = shlex.split(server.curl_line()), ["curl", "--noproxy", "*", *as_p12, url]
        answers = [json.loads(subprocess.run(words, capture_output=True, timeout=60).stdout) for words in commands]
    assert b"".join(base64.b64decode(answer["keys"][0]["key"]) for answer in answers) == folder[:64]
    assert as_p12[-1].endswith("alice.p12")


def test_the_standard_decides_a_wrong_master_and_an_empty_list_of_slaves(server):
    """401 is for keys whose slave the caller is not (clause 5.4). A list of no IDs is within max_SAE_ID_count = 0."""
    alice, bob = both(server.urls)
    ids = alice.new_keys(additional_slave_SAE_IDs=[])
    answers = [alice.ask_for(ids, named="alice"), bob.ask_for(ids, named="bob")]
    answers.append(alice.ask_for([str(uuid.uuid4())], named="alice"))
    assert [answer.status_code for answer in answers] == [401, 400, 400] and by_id(bob.ask_for(ids)) == ids


def test_the_servers_certificate_is_short_enough_for_apple(server):
    certificate = x509.load_pem_x509_certificate(Path("state/certificates/server.crt").read_bytes())
    assert (certificate.not_valid_after_utc - certificate.not_valid_before_utc).days < 825


def idle_line(url, tls=True):
    line = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), 60)
    context = ssl.create_default_context(cafile=CA)
    context.load_cert_chain(*files("alice"))
    return context.wrap_socket(line, server_hostname="localhost") if tls else line


def test_idle_connections_time_out(folder, monkeypatch):
    monkeypatch.setattr("sim.server.listening.IDLE_SECONDS", 0.5)
    with sim.serve("state", keys="run") as server:
        lines = [idle_line(server.urls["alice"], tls) for tls in (False, True, True)]
        lines[2].sendall(b"POST /api/v1/keys/bob/enc_keys HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{")
        assert [line.recv(1) for line in lines] == [b""] * 3


@pytest.mark.slow
def test_more_idle_clients_than_open_files_shut_nobody_out(folder):
    few_files = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))"
    with process("--keys run --json", few_files) as (_, text), ExitStack() as stack:
        urls = json.loads(text)["urls"]
        for number in range(400):
            stack.enter_context(idle_line(urls["alice"], tls=number % 4 > 0))
        alice, bob = both(urls)
        keys = alice.new_keys()
        assert by_id(bob.ask_for(keys)) == keys
    assert Path("log").read_text() == ""
