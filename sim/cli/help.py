"""`--help`, with the options that a newcomer needs and some examples; and `--help-all`, with all options by subject."""

from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from sim.basics.options import declared
from sim.cli.output import write_out
from sim.planning.options import GROUPS

_GENERAL = "Options"
_RECORDING = ("record", "record_alice", "record_bob", "replay", "trial", "task")
_SUBJECTS = {name: group.__doc__ or _GENERAL for group in GROUPS for name in declared(group)}
_SUBJECTS |= dict.fromkeys(_RECORDING, "Recording and replaying")


class Primer(NamedTuple):
    options: str
    """The options that `--help` shows, in order. Empty for all."""
    examples: dict[str, str]
    """The words after `diqkd`, and what they do."""


PRIMERS = {
    "plan": Primer(
        "rounds noise chsh qber device efficiency protocol proof length soundness sweep as_json",
        {
            "plan --rounds 1e7 --noise 2%": "the key from 1e7 rounds, and where the bits go",
            "plan --chsh 2.6 --qber 3% --protocol single-basis": "the same for your own S and QBER",
            "plan --sweep noise=1%,3%,5%": "a table of keys against the noise",
            "plan --sweep rounds=1e6..1e11 --plot rates.png": "a plot of the key rate against the rounds",
        },
    ),
    "compare": Primer(
        "rounds noise chsh qber device soundness plot as_json",
        {
            "compare --noise 3%": "which protocol gives most at 3% noise",
            "compare --device oxford-2022 --plot rates.png": "the key rates of a published experiment, as a plot",
        },
    ),
    "devices": Primer("", {}),
    "run": Primer(
        "rounds key_bits noise chsh qber protocol proof adversary plan_file seed out as_json",
        {
            "run --rounds 1e6 --noise 1% --seed 1": "simulate a run",
            "run --key-bits 25600 --out keys": "write 25,600 bits of test keys to the folder keys",
            "run --adversary memory": "let Eve build the device",
        },
    ),
    "collect": Primer(
        "trials store engine rounds noise protocol completeness adversary plan_file sweep workers as_json",
        {
            "collect --trials 20 --store full.db": "twenty whole runs; `diqkd report full.db` then judges them",
            "collect --trials 1e6 --store counts.db --engine counts": "a million Bell checks, without error correction",
        },
    ),
    "report": Primer("", {"report full.db --html report.html": "judge a campaign, and write a page with plots"}),
    "bell": Primer(
        "plan_file qber plot columns no_click event_rate as_json",
        {
            "bell log.csv --plot bell.png": "S, the p-value and the QBER of a log with the columns x,y,a,b",
            "bell log.csv --plan plan.json": "how much key the run has earned so far",
        },
    ),
    "distill": Primer(
        "plan_file out key_format columns as_ listen connect auth_key as_json",
        {
            "distill log.csv --plan plan.json --out keys": "make both keys from one log",
            "distill alice.csv --plan plan.json --out keys --as alice --listen 9000 --auth-key auth.key": (
                "be Alice's site, and wait for Bob's"
            ),
        },
    ),
    "serve": Primer(
        "state port host keys key_size seed rounds noise plan_file as_json",
        {
            "serve --state server": "serve simulated keys on the ports 8443 and 8444",
            "serve --state server --keys keys": "serve the keys that `run` or `distill` wrote",
        },
    ),
    "certify": Primer(
        "",
        {
            "certify --plan plan.json --out proof.json": "write the proof of a plan's key length, for a referee",
            "certify --flip 0.3": "prove a bound on one round's entropy",
        },
    ),
    "verify": Primer(
        "",
        {
            "verify proof.json": "check a proof in rigorous arithmetic",
            "verify proof.json --run keys --methods": "check a run's key too, and describe that run for a paper",
        },
    ),
}


def _show_all(context: typer.Context, wanted: bool) -> None:
    if wanted:
        context.meta["all"] = True
        write_out(context.get_help() + "\n")
        raise typer.Exit


HelpAll = Annotated[
    bool, typer.Option("--help-all", help="Show every option, by subject.", is_eager=True, callback=_show_all)
]


class GroupedCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments: list[Any] = [param for param in self.get_params(ctx) if param.param_type_name == "argument"]
        return ["[OPTIONS]", *(param.metavar for param in arguments if not param.hidden)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        primer = PRIMERS[self.name or ""]
        records = {param: record for param in self.get_params(ctx) if (record := param.get_help_record(ctx))}
        groups: dict[str, list[tuple[str, str]]] = {
            subject: [] for subject in ("Arguments", _GENERAL, *_SUBJECTS.values())
        }
        for parameter, record in records.items():
            subject = _SUBJECTS.get(parameter.name or "", _GENERAL)
            if parameter.param_type_name == "argument":
                subject, record = "Arguments", (parameter.metavar or record[0], record[1])
            groups[subject].append(record)
        if primer.options and not ctx.meta.get("all"):
            by_name = {parameter.name: record for parameter, record in records.items()}
            groups = {"Arguments": groups["Arguments"], _GENERAL: [by_name[name] for name in primer.options.split()]}
            groups[_GENERAL].append(by_name["help_all"])
        for subject, shown in groups.items():
            if shown:
                with formatter.section(subject):
                    formatter.write_dl(shown)
        if primer.examples:
            with formatter.section("Examples"):
                for words, meaning in primer.examples.items():
                    formatter.write(f"  diqkd {words}\n      {meaning}\n")
