from .hashing import toeplitz as toeplitz
from .hashing import toeplitz_packed as toeplitz_packed
