"""Error correction: LDPC syndrome codes, their decoder, and reconciliation under a cap."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
