"""Our scheme: LDPC syndromes that Alice extends until Bob has decoded."""

from collections.abc import Sequence
from dataclasses import dataclass

from ec.reconcile.receiver import Receiver
from ec.reconcile.schedule import BitGroup
from ec.reconcile.sender import Sender
from sim.basics import spill
from sim.basics.bits import BitString
from sim.protocol.schemes.scheme import Guesses, Planes, Scheme, Setting


@dataclass(frozen=True)
class OurScheme(Scheme):
    eps_ec: float

    def speak(self, strings: Sequence[BitString], setting: Setting) -> None:
        Sender(
            groups=_groups(strings, setting),
            strings=[string.data for string in strings],
            connection=setting.link.correction,
            mapper=setting.workers.map,
            progress=setting.progress,
        ).run(setting.link.ec_max)

    def listen(self, known: Sequence[Planes], setting: Setting) -> Guesses:
        groups = _groups([planes[0] for planes in known], setting)
        receiver = Receiver(
            groups=groups,
            symbols=[[plane.data for plane in planes] for planes in known],
            connection=setting.link.correction,
            mapper=setting.workers.map,
            side_by_side=3 * setting.workers.threads - 2,  # spare frames keep the threads busy behind a slow one
            progress=setting.progress,
            failure=self.eps_ec,
            relabellings=setting.relabellings,
            zeros=spill.zeros,
        )
        packed = receiver.run(setting.link.ec_max)
        strings = [BitString(data, group.length) for data, group in zip(packed, groups, strict=True)]
        return Guesses(strings, receiver.found_relabelling is not None, receiver.checksum_risk)


def _groups(strings: Sequence[BitString], setting: Setting) -> list[BitGroup]:
    pairs = zip(setting.channels, strings, strict=True)
    return [BitGroup(channel=channel, length=string.length) for channel, string in pairs]
