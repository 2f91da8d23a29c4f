"""Alice's side of reconciliation. She sees her own bits and Bob's messages, and nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ec.codes.graph import Bits
from ec.reconcile.frame import Request, Turn
from ec.reconcile.opening import STATUS_BITS
from ec.reconcile.schedule import BitGroup, Connection, ConversationError, Mapper, Talk, checked, follow


@dataclass(frozen=True, kw_only=True)
class Sender:
    groups: Sequence[BitGroup]
    strings: Sequence[Bits]
    """Her bits of each group, packed as by `numpy.packbits`."""
    connection: Connection
    mapper: Mapper = map
    progress: Callable[[int], object] = lambda bits: None
    """Told the length of each frame that Bob has finished."""

    def run(self, cap: int) -> None:
        """Tell Bob what he needs, with at most `cap` bits sent in both directions."""
        follow(self.groups, cap, self)

    def open(self, wave: list[Talk]) -> None:
        for talk, opening in zip(wave, self.mapper(self._opening, wave), strict=True):
            self.connection.send(talk.conversation, opening)
        self._serve(wave)

    def resume(self, talk: Talk) -> None:
        if offers := talk.account.offers():
            self._answer(talk, offers)
            self._serve([talk])

    def _opening(self, talk: Talk) -> Bits:
        return talk.account.opening_of(self._bits(talk))

    def _serve(self, talks: list[Talk]) -> None:
        """Hear Bob's status on each frame, in the order of his queue, and answer while he asks."""
        waiting = {talk.conversation: talk for talk in talks}
        while waiting:
            conversation, status = self.connection.receive(None)
            if conversation not in waiting:
                raise ConversationError(f"a message belongs to the conversation {conversation}, which is not open")
            talk = waiting[conversation]
            talk.account.solved = bool(checked(status, STATUS_BITS)[0])
            if offers := talk.account.offers():
                self._answer(talk, offers)
            else:
                del waiting[conversation]
            if talk.account.solved:
                self.progress(talk.frame.layout.length)

    def _answer(self, talk: Talk, offers: dict[Request, Turn]) -> None:
        turns, word = {turn.word: turn for turn in offers.values()}, tuple[int, ...]()
        while word not in turns:
            word += tuple(checked(self.connection.receive(talk.conversation)[1], 1).tolist())
            if not any(own[: len(word)] == word for own in turns):
                raise ConversationError("a request of error correction asks for more than the cap allows")
        turn = turns[word]
        self.connection.send(talk.conversation, talk.account.answer(turn, self._bits(talk)))
        talk.account.count(turn)

    def _bits(self, talk: Talk) -> Bits:
        return talk.frame.unpack(self.strings[talk.frame.group])
