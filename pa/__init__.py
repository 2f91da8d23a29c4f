"""Toeplitz hashing, for the verification hash and for privacy amplification."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
