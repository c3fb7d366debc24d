"""What a strategy remembers between steps, and the plain form in which a checkpoint holds it."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np


class Stored(NamedTuple):
    numbers: dict[str, Any]
    arrays: dict[str, np.ndarray]  # each has a row per node


@dataclass
class Memory:
    """Checkpoints go by the names of the fields, so a released field keeps its name."""

    def stored(self) -> Stored:
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return Stored({name: v for name, v in vars(self).items() if name not in arrays}, arrays)

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        values = stored.numbers | stored.arrays
        return cls(**{field.name: values[field.name] for field in fields(cls)})
