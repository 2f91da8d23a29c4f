"""Alice's side of reconciliation. She sees her own bits and Bob's messages, and nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ec.cost import STATUS_BITS
from ec.frame import REQUEST_BITS, Request
from ec.graph import Bits
from ec.schedule import Account, Block, ConversationError, Line, Mapper, checked, follow


@dataclass(frozen=True, kw_only=True)
class Sender:
    blocks: Sequence[Block]
    strings: Sequence[Bits]
    """Her bits of each block, packed as by `numpy.packbits`."""
    line: Line
    mapper: Mapper = map
    progress: Callable[[int], object] = lambda bits: None
    """Told the length of each frame that Bob has finished."""

    def run(self, cap: int) -> None:
        """Tell Bob what he needs, with at most `cap` bits sent in both directions."""
        follow(self.blocks, cap, self)

    def open(self, wave: list[Account]) -> None:
        for account, opening in zip(wave, self.mapper(self._opening, wave), strict=True):
            self.line.send(account.conversation, opening)
        self._serve(wave)

    def resume(self, account: Account) -> None:
        if account.rows_due():
            self._answer(account)
            self._serve([account])

    def _opening(self, account: Account) -> Bits:
        layout = account.frame.layout
        opening = layout.opening_of(self._bits(account))
        account.count_opening(opening, layout.graph().lift)
        return opening

    def _serve(self, accounts: list[Account]) -> None:
        """Hear Bob's status on each frame, in the order in which he decodes them, and answer while he asks."""
        waiting = {account.conversation: account for account in accounts}
        while waiting:
            conversation, status = self.line.receive(None)
            if conversation not in waiting:
                raise ConversationError(f"a message belongs to the conversation {conversation}, which is not open")
            account = waiting[conversation]
            account.solved = bool(checked(status, STATUS_BITS)[0])
            if account.rows_due():
                self._answer(account)
            else:
                del waiting[conversation]
            if account.solved:
                self.progress(account.frame.layout.length)

    def _answer(self, account: Account) -> None:
        _, asked = self.line.receive(account.conversation)
        request = Request(turn=account.turns, rows=account.rows_due(), bits=checked(asked, REQUEST_BITS))
        answer = request.graph(account.frame.layout.graph()).syndrome(self._bits(account))
        self.line.send(account.conversation, answer)
        account.count_turn(answer)

    def _bits(self, account: Account) -> Bits:
        return account.frame.unpack(self.strings[account.frame.block])
