"""The conversation about one frame, played from outside both parties to measure it."""

import numpy as np

from ec.codes.channel import Channel
from ec.reconcile.frame import Account, Layout
from ec.reconcile.frame_decoder import FrameDecoder
from ec.reconcile.opening import opening_bits


def converse(channel: Channel, bits: np.ndarray, symbols: np.ndarray, variant: int, cap: int | None = None) -> Account:
    """Until Bob has decoded, or the cap is reached."""
    length = len(bits)
    layout = Layout(channel=channel, length=length, opening=round(opening_bits(channel, length)), variant=variant)
    account = Account(layout, 10 * length)
    if cap is not None:
        account.allowance = cap - account.sent
    decoder = FrameDecoder(layout, symbols, account.opening_of(bits))
    decoder.decode()
    while not decoder.solved and (offers := account.offers()):
        turn = offers[decoder.wish(offers)]
        decoder.hear(turn, account.answer(turn, bits))
        account.count(turn)
        decoder.decode()
    account.solved = decoder.solved and np.array_equal(decoder.guess, bits)
    return account
