"""Agent-based equilibrium in coupled electricity and gas markets under uncertain wind.

The names in `__init__.pyi` are the whole public API. Each loads on first use, to keep imports quick.
"""

import lazy_loader as _lazy

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
