"""Coverage studies: everything in truecover that simulates, stores, reports or reads a file.

The names in ``__init__.pyi`` are the public interface. They load on first use, so importing the package is instant.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
