"""Shapes in which laboratories write a Bell test. Each recognises one, and knows no kind of file."""
