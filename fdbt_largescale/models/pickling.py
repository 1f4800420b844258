"""Lets pyMOR's system models pass through plain ``pickle``, as a process pool needs.

They keep local functions, which ``pickle`` refuses. So they travel as the arguments that make them
anew, just as their own ``with_`` copies them.
"""

import copyreg
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from pymor.models.iosys import LTIModel, SecondOrderModel


def _as_arguments(model: Any) -> tuple:
    kind: Callable = type(model)
    arguments = {name: getattr(model, name) for name in inspect.signature(kind).parameters}
    return partial(kind, **arguments), ()


def allow_pickling() -> None:
    """Register the two classes of reduced models. Without this, pickling them is an error."""
    for kind in LTIModel, SecondOrderModel:
        copyreg.pickle(kind, _as_arguments)
