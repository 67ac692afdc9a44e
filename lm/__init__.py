"""N-gram and neural language models behind one scoring interface.

`__init__.pyi` lists the public API. Each name is imported on first use, so that `lm --help` does
not wait for numba. `lm.compat.kenlm` and `lm.compat.pyctcdecode` are public too; other submodules
are internal.
"""

import lazy_loader

from lm.runtime import forking  # noqa: F401  Its hooks must be there before any thread starts.

__version__ = "0.4.0"

__getattr__, _, _public = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _public if name != "testing"]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
