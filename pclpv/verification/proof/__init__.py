"""The proof that a matrix inequality holds at every point of the range."""
