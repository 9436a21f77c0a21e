"""What an experiment observed, and under which conditions."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Measurements:
    """All in SI, and in the form that JSON keeps.

    `conditions` has a column for each parameter, and no row twice. `observations` has for each
    result the rows [row of conditions, value, standard deviation]. A regime has no deviation: 0.
    """

    conditions: dict[str, list[float]]
    observations: dict[str, list[list[float]]]

    @property
    def runs(self) -> int:
        """How many a cell takes."""
        return max(map(len, self.conditions.values()), default=1)

    @property
    def size(self) -> int:
        return sum(map(len, self.observations.values()))

    def of(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of conditions, the values and the standard deviations of one result."""
        rows, values, deviations = np.array(self.observations[name]).T
        return rows.astype(int), values, deviations
