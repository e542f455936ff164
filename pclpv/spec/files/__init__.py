"""Files of numbers. CSV and Excel are read as a `Sheet`, and .npz and .mat as `Contents`; `opening.py` chooses."""
