"""Two jobs that `values.py` needs from the layers above it, which it may not import.

`evaclib/__init__.py` fills them in. They load those layers only when they are called.
"""

from collections.abc import Callable
from typing import Any

draw: Callable[[Any], Any]  # returns the figure of a room or a scenario
load_class: Callable[[str], object]  # imports the public class of this name, if there is one
