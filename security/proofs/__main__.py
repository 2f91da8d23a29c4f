"""python -m proofs PROOF [--run DIR]: check the proof of a plan, and exit with 0 only if it holds."""

import argparse
import json
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from operator import call
from pathlib import Path

from .proof import MAX_BYTES, Proof
from .run_check import Run
from .theorems import Job


def on_all_cores(jobs: Sequence[Job]) -> Iterator[bool]:
    pool = ProcessPoolExecutor()
    try:
        for done, holds in enumerate(pool.map(call, jobs), 1):
            if sys.stderr.isatty():
                print(f"{done / len(jobs):4.0%}", end="\r", file=sys.stderr)
            yield holds
    finally:
        pool.shutdown(cancel_futures=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m proofs", description="Check a key length in ball arithmetic.")
    parser.add_argument("proof", type=Path, help="made by `diqkd certify --plan`")
    parser.add_argument("--run", type=Path, metavar="DIR", help="also check the run whose report is in this folder")
    given = parser.parse_args()
    try:
        if given.proof.stat().st_size > MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB")
        with given.proof.open("rb") as file:
            proof = Proof.from_dict(json.loads(file.read(MAX_BYTES)))
        run = given.run and Run.read(given.run)
    except (OSError, ValueError, RecursionError) as error:
        print(f"Error: this cannot be checked: {error}.", file=sys.stderr)
        return 2
    if fault := (run and run.fault(proof.promise)) or proof.fault(on_all_cores):
        print(f"NOT proved: {fault}.")
        return 3
    if (key_length := (run or proof).key_length) is not None:
        print(f"Key length: {key_length}")
    print(f"Proved in ball arithmetic: {proof.statement()}.")
    if run:
        print(f"The run has earned its {run.key_length:,} bits, with a leak of {run.leak:,}.")
    assumptions = (run or proof).assumptions
    print(f"Fingerprint: {proof.promise.fingerprint}", "Assumptions:", *assumptions, sep="\n")
    return 0


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    sys.exit(main())
