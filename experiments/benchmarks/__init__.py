"""Benchmarks, each beside its peer in the same run. Run them on an otherwise idle machine:

python -m experiments.benchmarks [NAME ...]
"""
