"""The paper's NP-hardness reduction from independent set, built and checked on any graph."""

import lazy_loader

# The public names are listed in __init__.pyi. They load on first use, so commands start at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
