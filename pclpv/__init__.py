"""Gain-scheduled state feedback for linear parameter-varying plants, by polynomial chaos.

    design = pclpv.synthesize(pclpv.load_spec("plant.yaml"))
    design.verdict, design.gain([[0.5]])

The names in `__all__` are public; the submodules are not.
"""

from typing import TYPE_CHECKING, Any

from pclpv.version import __version__

if TYPE_CHECKING:
    from pclpv.base.errors import InputError, NoDesignError
    from pclpv.model.problem import Spec
    from pclpv.results.design import Design, load, load_spec, synthesize

__all__ = ["Design", "InputError", "NoDesignError", "Spec", "__version__", "load", "load_spec", "synthesize"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `pclpv --help` does not wait for NumPy and SymPy."""
    from importlib import import_module

    if name not in __all__:
        raise AttributeError(f"module 'pclpv' has no attribute {name!r}")
    return getattr(import_module("pclpv.base.errors" if name.endswith("Error") else "pclpv.results.design"), name)


def __dir__() -> list[str]:
    return __all__
