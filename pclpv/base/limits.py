"""Sizes past which a problem is refused at once. docs/spec.md lists them."""

FILE_BYTES = 64_000_000
EXPANDED_BYTES = 64_000_000  # of a workbook, or of one variable in a .mat file
SPEC_BYTES = 8_000_000
NESTING = 40
VALUES = 2_000_000  # in a spec, once its aliases are expanded
ALIASED_VALUES = 200_000
EXPONENT = 1000
FORMULA_SIZE = 100_000  # operations in a formula, once its definitions and powers are expanded
STATES = 200
PARAMETERS = 40
ORDER = 60
COEFFICIENTS = 50_000_000  # distinct functions of the parameters, times the entries of all the matrices
TABLE_POINTS = 5000
LOOKUP_AXES = 4
LOOKUP_VALUES = 250_000
LOGGED_VALUES = 1_000_000
SWEEP = 100_000  # combinations
UNKNOWNS = 12_000
LMI_ROWS = 3000
LMI_BYTES = 8_000_000_000
RATE_CORNERS = 256
MAGNITUDE = 1e100  # of a number in a spec; products of a few such are still finite
