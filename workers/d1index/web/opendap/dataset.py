"""This module is what a file holds, whichever of the formats it has."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Selection = tuple[range, ...]
"""The indexes that are wanted along each axis. None of the ranges is empty."""


@dataclass(eq=False)
class Variable:
    """A variable is an array that is not yet read. Its name, and its dimensions', may be paths in groups."""

    name: str
    dtype: np.dtype[Any]
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: dict[str, Any]
    read: Callable[[Selection], Array]


@dataclass
class Dataset:
    """A dataset is a file's variables. `left_out` names those that DAP2 cannot carry, each with the cause."""

    variables: list[Variable] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    unlimited_dimension: str | None = None
    left_out: list[str] = field(default_factory=list)
