"""The science as plain functions on arrays and xarray, usable without a campaign."""

import lazy_loader

from . import equilibria, landscapes, series, webs

# Each topic lists its public names in its `__init__.pyi`, and loads one when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "equilibria": equilibria.__all__,
        "landscapes": landscapes.__all__,
        "series": series.__all__,
        "webs": webs.__all__,
    },
)
