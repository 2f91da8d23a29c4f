"""What must be true of the laboratories for a key length to hold. Every plan and run takes its list from here."""

from sim.planning.protocols import Protocol

_ALWAYS = (
    "Quantum theory is correct.",
    "The laboratories leak nothing but the protocol's messages, and within a round neither device learns the other's "
    "input.",
    "The computers and random number generators are trusted, and the devices and Eve cannot predict the inputs.",
    "The plan was fixed before the rounds, no round was discarded, and the rounds give one key only.",
    "Devices that are used again keep no memory of this run, or could leak its key in a later run's messages.",
)
_AUTHENTICATED = "The public channel is authenticated, and the timing of its messages reveals nothing of the outputs."
_IDENTICAL_ROUNDS = "The devices act alike and independently in every round (collective attacks)."
_BY_PROTOCOL = {
    "coordinated": "Both devices store their states, out of Eve's reach, before Alice announces the inputs.",
    "single-basis": "Both parties learn whether a round is a test only after the devices hold that round's state.",
    "randomness": "The public hash seed is uniform, and independent of the devices.",
}
_BY_PROOF = {
    "published": "The published theorem is correct, as are the entropy bounds that it is given.",
    "score": "The score theorem is correct. It is not peer reviewed.",
}

SECRET_INPUTS = (
    "The pre-shared key is uniform, used once, and independent of the devices. Devices that remember the run that made "
    "it can rebuild it from the public hash seed, and this run then gains nothing."
)
HERALDS = "The columns on which --invert depends are fixed before a round's inputs are drawn."
EARLIER_RUNS = "The assumptions of every earlier run in the chain of pre-shared keys held too."
AUTHENTICATION_KEY = (
    "The authentication key is uniform, secret and independent of the devices, and its two copies are never both used "
    "for the same party."
)


def assumptions_of(protocol: Protocol, security: str, proof: str) -> list[str]:
    """For a protocol under a class of attacks (`general` or `collective`) and a proof (`published` or `score`)."""
    listed = list(_ALWAYS)
    if not protocol.expands:
        listed.append(_AUTHENTICATED)
    if protocol.name in _BY_PROTOCOL:
        listed.append(_BY_PROTOCOL[protocol.name])
    if protocol.secret_x:
        listed.append(SECRET_INPUTS)
    if security == "collective":
        listed.append(_IDENTICAL_ROUNDS)
    return [*listed, _BY_PROOF[proof]]
