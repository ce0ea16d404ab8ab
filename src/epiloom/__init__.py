"""Write a disease once, and run it in any world.

The names in `__all__` are the public interface. Every submodule is private.
"""

import sys
from importlib import import_module
from typing import Any

from epiloom.errors import InputError, InputWarning
from epiloom.version import __version__

# Loaded on first use, so that `import epiloom` costs neither Numba nor Matplotlib.
_HOMES = {
    "run": "epiloom.api",
    "start": "epiloom.resumable",
    "Simulation": "epiloom.resumable",
    "examples": "epiloom.api",
    "new": "epiloom.api",
    "save": "epiloom.io.saved",
    "load": "epiloom.io.saved",
    "plot": "epiloom.views.plotting",
    "check": "epiloom.checking",
    "solvers": "epiloom.studies.solver_study",
    "data": "epiloom.inference",
    "fit": "epiloom.inference",
    "forecast": "epiloom.forecasting.ahead",
    "backtest": "epiloom.forecasting.backtesting",
    "sweep": "epiloom.studies.sweeping",
    "compare": "epiloom.studies.comparing",
    "sensitivity": "epiloom.studies.sobol",
    "optimise": "epiloom.studies.optimising",
    "serve": "epiloom.explorer",
}

__all__ = ["InputError", "InputWarning", "__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiloom' has no attribute {name!r}")
    if "IPython" in sys.modules:
        import_module("epiloom.views.notebook").install()
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
