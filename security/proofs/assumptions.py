"""What must be true of the laboratories for a key length to hold. Every plan and run takes its list from here."""

from collections.abc import Sequence

from .allowances import Allowances
from .claim import Claim
from .signs import columns_of

_SEALED = "The laboratories leak nothing but the protocol's messages"
_ISOLATED = "within a round neither device learns the other's input."
_UNPREDICTABLE = (
    "The computers and random number generators are trusted, and the devices and Eve cannot predict the inputs."
)
_BIAS = (
    "The computers are trusted. Each coin that draws a public input, with the planned chance p, has in every single "
    "round a chance within p ± 2b·min(p, 1 − p), where b = {bias:g}; an average over the run is not enough. That "
    "chance may depend on public data and on what Eve knows classically, but not on outputs or on the devices' private "
    "memory. "
    "Given all that, the coins are independent of each other and of every quantum system. Flips, hash seeds and "
    "pre-shared inputs have no bias."
)
_CROSSTALK = (
    "Each heralded round is open with a chance of at most {crosstalk:g}, given everything before it. That chance "
    "depends neither on the round's inputs, nor on outputs, nor on the devices' private memory, and neither they nor "
    "Eve can foresee which rounds are open. In an open round the devices may act as one. In every other round they are "
    "perfectly isolated, so this figure is not the chance that a photon escapes, and covers no weak coherent coupling."
)
_LEAKAGE = (
    "Beside the protocol's messages, the laboratories together send Eve at most one system after each heralded round, "
    "failed attempts included. It has {leak_states:,} states beside its blank one, counting every mode in time and "
    "frequency. It would be found not blank with a chance of at most {leakage:g} whatever the devices' inputs, outputs "
    "and memory; an average is not enough. It is independent of all inputs still to be used and of the hash seeds, it "
    "reaches neither device within its round, and nothing leaks after the last round that is used."
)
_ALWAYS = (
    "The plan and the meaning of the logs' labels were fixed before the rounds, no round was discarded, and the rounds "
    "give one key only.",
    "Devices that are used again keep no memory of this run, or could leak its key in a later run's messages.",
)
_IDENTICAL_ROUNDS = "The devices act alike and independently in every round (collective attacks)."
_BY_PROOF = {
    "published": "The published theorem is correct, as are the entropy bounds that it is given.",
    "score": "The score theorem is correct. It is not peer reviewed.",
}

AUTHENTICATED = "The public channel is authenticated, and the timing of its messages reveals nothing of the outputs."
SECRET_INPUTS = (
    "The pre-shared key is uniform, used once, and independent of the devices. Devices that remember the run that made "
    "it can rebuild it from the public hash seed, and this run then gains nothing."
)
UNFORESEEN_INPUTS = (
    "Each round's inputs are uniform given all that the devices and Eve hold before it, and each device gets only its "
    "own. They need not stay secret, as only the net gain is hashed, and no further bit of that hash is released."
)
STOPPING = (
    "The decision to stop rests only on rounds already played, and on no random choice still to be used. Eve sees "
    "nothing else that depends on outputs, and the log is neither cut in hindsight nor distilled again "
    "once it has grown."
)
FIRST_ROUNDS = (
    "The log is longer than the plan. Its length does not depend on outputs, and its remaining rounds are never "
    "published or distilled."
)
HERALDS = "The columns on which --invert depends are fixed before a round's inputs are drawn."
EARLIER_RUNS = "The assumptions of every earlier run in the chain of pre-shared keys held too."
AUTHENTICATION_KEY = (
    "The authentication key is uniform, secret and independent of the devices, and its two copies are never both used "
    "for the same party."
)


_BY_PROTOCOL = {
    "preshared": [AUTHENTICATED, SECRET_INPUTS],
    "coordinated": [
        AUTHENTICATED,
        "Both devices store their states, out of Eve's reach, before Alice announces the inputs.",
    ],
    "single-basis": [
        AUTHENTICATED,
        "Both parties learn whether a round is a test only after the devices hold that round's state.",
    ],
    "randomness": ["The public hash seed is uniform, and independent of the devices.", SECRET_INPUTS],
}


def assumptions_of(claim: Claim, invert: Sequence[str], *, net_only: bool = False) -> list[str]:
    """`invert` has the plan's rules for turning outputs over, as in "b:herald=2,y=1".

    `net_only` is for a run that does not count its inputs as secret, and so hashes to its net gain alone.
    """
    of_protocol = _BY_PROTOCOL.get(claim.protocol, [AUTHENTICATED])
    if not claim.secret_inputs:
        of_protocol = [sentence for sentence in of_protocol if sentence != SECRET_INPUTS]
    if net_only:
        of_protocol = [UNFORESEEN_INPUTS if sentence == SECRET_INPUTS else sentence for sentence in of_protocol]
    applies = {
        _IDENTICAL_ROUNDS: claim.security == "collective",
        _BY_PROOF[claim.proof]: True,
        HERALDS: any(columns_of(rule) - {"x", "y"} for rule in invert),
        STOPPING: claim.may_stop,
    }
    of_laboratory = ["Quantum theory is correct.", *_isolation(claim.allow), *_ALWAYS]
    return [*of_laboratory, *of_protocol, *(sentence for sentence in applies if applies[sentence])]


def allowed_flaws(allow: Allowances) -> list[str]:
    """The model of each flaw that is allowed for, with its conditions."""
    sentences = {"bias": _BIAS, "crosstalk": _CROSSTALK, "leakage": _LEAKAGE}
    return [sentence.format(**vars(allow)) for name, sentence in sentences.items() if getattr(allow, name)]


def _isolation(allow: Allowances) -> list[str]:
    """What the laboratories keep in and out. Each allowance takes the place of the assumption that it weakens."""
    intact = {
        (False, False): [f"{_SEALED}, and {_ISOLATED}"],
        (False, True): [f"{_SEALED}."],
        (True, False): [_ISOLATED.capitalize()],
        (True, True): [],
    }[bool(allow.leakage), bool(allow.crosstalk)]
    return [*intact, *allowed_flaws(allow), *([] if allow.bias else [_UNPREDICTABLE])]
