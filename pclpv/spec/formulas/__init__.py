"""Formulas, from text to what NumPy evaluates. Nothing is evaluated as Python.

`scope.py` is the way in. It has `parser.py` read the text, which works out SymPy formulas and matrices of them with
`arithmetic.py` and `algebra.py`. `lowering.py` turns those into expression trees and features.
"""
