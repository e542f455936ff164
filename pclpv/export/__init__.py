"""A controller as files for other programs. This module imports nothing, since the command's help reads it."""

# For each value of --to, the module of this package whose `export(request)` gives the files by name.
TARGETS = {
    "c": "c",
    "python": "python",
    "mat": "matlab",
}
