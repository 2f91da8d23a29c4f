"""`diqkd serve`: 32 clients at once fetch 100,000 keys as Alice and again as Bob, while runs refill the pool."""

import asyncio
import json
import ssl
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import aiohttp

CLIENTS, KEYS = 32, 100_000


def session(folder: Path, party: str) -> aiohttp.ClientSession:
    context = ssl.create_default_context(cafile=folder / "ca.pem")
    context.load_cert_chain(folder / f"{party}.crt", folder / f"{party}.pem")
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=context))


async def client(ready: dict, share: int, number: int, keys: list[tuple[str, str]]) -> int:
    """Returns the requests that it made, without those that found the pool empty."""
    folder, urls, fetched = Path(ready["certificates"]), ready["urls"], 0
    async with session(folder, "alice") as alice, session(folder, "bob") as bob:
        while fetched < share:
            async with alice.get(f"{urls['alice']}/api/v1/keys/bob/enc_keys?number={number}") as answer:
                hers = await answer.json()
            if answer.status == 503:
                await asyncio.sleep(0.1)
                continue
            ids = {"key_IDs": [{"key_ID": key["key_ID"]} for key in hers["keys"]]}
            async with bob.post(f"{urls['bob']}/api/v1/keys/alice/dec_keys", json=ids) as answer:
                assert await answer.json() == hers
            keys += [(key["key_ID"], key["key"]) for key in hers["keys"]]
            fetched += number
    return 2 * fetched // number


async def measure(ready: dict, number: int) -> None:
    keys: list[tuple[str, str]] = []
    start = time.perf_counter()
    requests = sum(await asyncio.gather(*(client(ready, KEYS // CLIENTS, number, keys) for _ in range(CLIENTS))))
    seconds = time.perf_counter() - start
    assert len({name for name, _ in keys}) == len({key for _, key in keys}) == len(keys) == KEYS
    print(
        f"{number} a request: {requests / seconds:,.0f} requests/s, {KEYS / seconds:,.0f} keys/s; none repeated or lost"
    )


for keys_a_request in (1, 125):
    with tempfile.TemporaryDirectory() as state:
        words = f"serve --state {state} --port 0 --protocol coordinated --rounds 5e6 --noise 0.01 --seed 1 --json"
        with subprocess.Popen([sys.executable, "-m", "sim", *words.split()], stdout=subprocess.PIPE) as server:
            try:
                asyncio.run(measure(json.loads(server.stdout.readline()), keys_a_request))
            finally:
                server.kill()
