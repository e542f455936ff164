"""The variables of a .npz archive."""

import io
import zipfile
from functools import partial

import numpy as np

from pclpv.base.arrays import Array
from pclpv.base.errors import Place
from pclpv.spec.files.contents import Variable


def read_npz(data: io.BytesIO, place: Place) -> dict[str, Variable]:
    try:
        archive = zipfile.ZipFile(data)
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise place.error("this is not a .npz archive", "Write it with numpy.savez.") from None
    return {name.removesuffix(".npy"): _member(archive, name) for name in archive.namelist()}


def _member(archive: zipfile.ZipFile, name: str) -> Variable:
    """One array of the archive. Only its header is read, so that its size is checked before it is expanded."""
    formats = np.lib.format
    try:
        with archive.open(name) as file:
            oldest = formats.read_magic(file) == (1, 0)
            shape, _, dtype = (formats.read_array_header_1_0 if oldest else formats.read_array_header_2_0)(file)
    except Exception:  # a damaged archive fails in many ways
        return Variable("something damaged, or not an array")
    if dtype.kind in "fiubc":
        return Variable("array", shape, partial(_load, archive, name))
    return Variable(
        {"O": "Python objects, which are never unpickled", "U": "text", "S": "text"}.get(dtype.kind, "records")
    )


def _load(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
