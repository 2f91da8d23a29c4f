"""Every figure in docs/figures/, each a CSV and a picture, from the public API alone:

python -m experiments.figures [NAME ...]
"""
