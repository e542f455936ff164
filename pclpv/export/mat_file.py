"""The bytes of a .mat file that MATLAB and Octave both read."""

import io
import struct
from typing import Any

import numpy as np
import scipy.io

_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18  # the format's types of element
_CELL, _CHAR = 1, 4  # and its classes of array


def mat_file(content: dict[str, Any]) -> bytes:
    """A file of these variables. SciPy writes only the numbers, as Octave cuts short the UTF-8 of its text."""
    texts = {name: value for name, value in content.items() if isinstance(value, str | list)}
    out = io.BytesIO()
    scipy.io.savemat(out, {name: value for name, value in content.items() if name not in texts}, do_compression=True)
    return out.getvalue() + b"".join(_text_variable(name, value) for name, value in texts.items())


def _text_variable(name: str, value: str | list[str]) -> bytes:
    """A row of letters, or a row of cells of them, in the machine's byte order like the rest of the file."""
    if isinstance(value, list):
        family, content = _CELL, b"".join(_text_variable("", item) for item in value)
    else:
        codes = [ord("?") if 0xD800 <= ord(letter) <= 0xDFFF else ord(letter) for letter in value]  # lone surrogates
        encoding, unit = (_UTF32, np.uint32) if max(codes, default=0) > 0xFFFF else (_UTF16, np.uint16)
        family, content = _CHAR, _element(encoding, np.array(codes, unit).tobytes())
    flags, shape = struct.pack("=II", family, 0), struct.pack("=ii", min(len(value), 1), len(value))
    return _element(
        _MATRIX, _element(_UINT32, flags) + _element(_INT32, shape) + _element(_INT8, name.encode()) + content
    )


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)
