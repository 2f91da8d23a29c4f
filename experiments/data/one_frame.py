"""The conversation about one frame, played from outside both parties to measure it."""

import numpy as np

from ec.frame import Account, Layout
from ec.guesser import Guesser
from ec.opening import opening_bits
from ec.source import Source


def converse(source: Source, bits: np.ndarray, symbols: np.ndarray, variant: int, cap: int | None = None) -> Account:
    """Until Bob has decoded, or the cap is reached."""
    length = len(bits)
    layout = Layout(source=source, length=length, opening=round(opening_bits(source, length)), variant=variant)
    account = Account(layout, 10 * length)
    if cap is not None:
        account.allowance = cap - account.sent
    guesser = Guesser(layout, symbols, account.opening_of(bits))
    guesser.decode()
    while not guesser.solved and (offers := account.offers()):
        turn = offers[guesser.wish(account, offers)]
        guesser.hear(turn, account.answer(turn, bits))
        account.count(turn)
        guesser.decode()
    account.solved = guesser.solved and np.array_equal(guesser.guess, bits)
    return account
