"""Minorant: a modelling language for nonconvex energies.

The public names are those in `__init__.pyi`. They load on first use, so that `minorant --help`
imports no numerical library.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
