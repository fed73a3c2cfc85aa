"""Large, resumable ensembles of ecological stability models.

The public names are listed in `__init__.pyi`, and each is loaded when it is first used.
"""

import sys as _sys

import lazy_loader as _lazy_loader

from . import run
from .version import VERSION as __version__  # noqa: F401

# Python binds a subpackage to its name here when it is first imported. That has now happened, so
# `run` is free to mean the function.
del run

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

# lazy_loader guards that same name with a module class of its own, which cloudpickle cannot send
# to workers when a job in a script refers to `ensemble`.
_sys.modules[__name__].__class__ = type(_sys)
