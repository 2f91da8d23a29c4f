from .code import Code as Code
