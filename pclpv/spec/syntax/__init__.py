"""Files as text, and as trees of values that remember their place."""
