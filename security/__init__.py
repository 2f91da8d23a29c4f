"""The theorems (`proofs`), how an honest device fares under them (`forecast`), and the `search` for their numbers."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
