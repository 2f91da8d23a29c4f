"""The errors that users are meant to see."""


class InputError(ValueError):
    """Bad input. The message gives the cause and the remedy."""


class WorkersLostError(RuntimeError):
    """A campaign's workers cannot go on. All finished batches have been stored."""
