"""Sentences for what verification and synthesis found. They find data; only here does it become words."""
