"""The errors that users are meant to see."""


class InputError(ValueError):
    """Bad input. The message gives the cause and the remedy."""


class WorkersLostError(RuntimeError):
    """A campaign's workers cannot go on. All finished batches have been stored."""


class HashMismatchError(ArithmeticError):
    """The fast hash gave other bits than its definition, so this machine must not make keys with it."""
