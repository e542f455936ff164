"""A finished design: the public object, its files, and how it compares with others."""
