"""Large, resumable ensembles of ecological stability models.

The public names are listed in `__init__.pyi`, and each is loaded when it is first used.
"""

import lazy_loader

import ensemble.run  # noqa: F401
from ensemble.version import VERSION as __version__  # noqa: F401

# Python binds a subpackage to its name here when it is first imported. That has now happened, so
# `run` is free to mean the function.
del globals()["run"], globals()["ensemble"]

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
