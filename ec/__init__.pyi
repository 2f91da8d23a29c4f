from .code import Code as Code
from .code import DecodingError as DecodingError
