"""Learn, rerun and question pedestrian-evacuation research. Only `__all__` is public."""

import lazy_loader

from evaclib.core import hooks as _hooks
from evaclib.core import sources as _sources  # noqa: F401 (it reads the models' files at once)

__version__ = "0.3.0"

# The public names are listed in __init__.pyi, where editors find them. They load on first use, so
# that the command line answers before numba and matplotlib are needed.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _public_class(name: str) -> object:
    return __getattr__(name) if name in __all__ else getattr(__getattr__("measures"), name, None)


_hooks.load_class = _public_class
_hooks.draw = lambda subject: __getattr__("view").plan(subject)
