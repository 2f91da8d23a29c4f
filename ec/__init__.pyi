from .codes.code import Code as Code
from .codes.code import DecodingError as DecodingError
