"""The conversation about one frame, played from outside both parties to measure it."""

import numpy as np

from ec.frame import Account, Layout
from ec.guesser import Guesser
from ec.opening import opening_bits
from ec.source import Source


def converse(source: Source, bits: np.ndarray, symbols: np.ndarray, variant: int) -> Account:
    """Until Bob has decoded, with no cap to speak of."""
    length = len(bits)
    layout = Layout(source=source, length=length, opening=round(opening_bits(source, length)), variant=variant)
    account = Account(layout, 10 * length)
    guesser = Guesser(layout, symbols, account.opening_of(bits))
    guesser.decode()
    while not guesser.solved:
        offers = account.offers()
        turn = offers[guesser.wish(account, offers)]
        guesser.hear(turn, account.answer(turn, bits))
        account.count(turn)
        guesser.decode()
    return account
