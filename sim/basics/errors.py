"""The errors that users are meant to see."""


class InputError(ValueError):
    """Bad input. The message gives the cause and the remedy."""


class TableError(InputError):
    """A table that is not understood. The message has several lines, and shows the table's first rows."""


class WorkersLostError(RuntimeError):
    """Worker processes cannot go on. A campaign has stored all its finished trials."""


class HashMismatchError(ArithmeticError):
    """The fast hash gave other bits than its definition, so this machine must not make keys with it."""
