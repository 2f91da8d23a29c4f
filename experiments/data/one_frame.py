"""The conversation about one frame with a given opening, played from outside both parties to measure it."""

import numpy as np

from ec.frame import FrameDecoder, Layout, Request
from ec.schedule import Account, Frame


class Conversation:
    def __init__(self, layout: Layout, bits: np.ndarray, llr: np.ndarray) -> None:
        self._graph, self._bits, opening = layout.graph(), bits, layout.opening_of(bits)
        self._decoder = FrameDecoder(layout, llr, opening)
        self.account = Account(frame=Frame(block=0, first=0, step=1, layout=layout), conversation=0, allowance=0)
        self.account.count_opening(opening, self._graph.lift)
        self.account.solved = self._decoder.solved

    def carry_on(self, allowance: int) -> None:
        self.account.allowance = allowance
        while rows := self.account.rows_due():
            request = Request(turn=self.account.turns, rows=rows, bits=self._decoder.wish())
            answer = request.graph(self._graph).syndrome(self._bits)
            self._decoder.add(request, answer)
            self._decoder.decode()
            self.account.count_turn(answer)
            self.account.solved = self._decoder.solved
