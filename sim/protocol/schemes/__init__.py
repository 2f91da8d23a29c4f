"""The schemes of error correction: ours, one with a user's matrix, and a user's own. All have the same two methods."""
