"""Choose a score, with its test probability, Rényi order, flip and biases."""
