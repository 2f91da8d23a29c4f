"""Choose the numbers of a published theorem."""
