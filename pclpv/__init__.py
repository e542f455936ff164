"""Gain-scheduled control of linear parameter-varying plants, by polynomial chaos.

    design = pclpv.synthesize(pclpv.load_spec("plant.yaml"))
    design.verdict, design.gain([[0.5]])

The names in `__all__` are public; the submodules are not.
"""

from typing import TYPE_CHECKING, Any

from pclpv.version import __version__

if TYPE_CHECKING:
    from pclpv.base.errors import InputError, NoDesignError
    from pclpv.results.comparison import compare
    from pclpv.results.design import Design, load, load_spec, synthesize
    from pclpv.results.runs import simulate
    from pclpv.spec import Spec

__all__ = [
    "Design",
    "InputError",
    "NoDesignError",
    "Spec",
    "__version__",
    "compare",
    "load",
    "load_spec",
    "simulate",
    "synthesize",
]
_HOMES = {
    "InputError": "base.errors",
    "NoDesignError": "base.errors",
    "compare": "results.comparison",
    "simulate": "results.runs",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `pclpv --help` does not wait for NumPy and SymPy."""
    from importlib import import_module

    if name not in __all__:
        raise AttributeError(f"module 'pclpv' has no attribute {name!r}")
    return getattr(import_module(f"pclpv.{_HOMES.get(name, 'results.design')}"), name)


def __dir__() -> list[str]:
    return __all__
