"""Heuristics that choose parameters, entropy lines, scores and certificates. A fault here can only shorten a key."""
