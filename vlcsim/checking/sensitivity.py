"""Find out whether a trace could have shown a wrong value of a key."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.keys import Stage
from vlcsim.checking.reference.sources import led_positions_m
from vlcsim.scenario import Scenario
from vlcsim.scenario.keys import keys_of, perturbed, value_of

_MAX_BATCHES = 16  # A choice, which bounds the time spent on a key that never shows.


def has_as_many_leds(other: Scenario, scenario: Scenario) -> bool:
    """In a floor plan, a change can add an LED to a grid or remove one. Any trace shows that."""
    return len(led_positions_m(other)) == len(led_positions_m(scenario))


class SensitivityTest:
    """Finds those keys of one stage that the samples of a trace identify.

    A key is identifiable if each perturbation of it changes the prediction of some sample by more
    than the relative `tolerance`. The radius of a body that never blocks a link is not.
    """

    def __init__(self, scenario: Scenario, stage: Stage, tolerance: float = 1e-4) -> None:
        self._scenario, self._tolerance, self._batches = scenario, tolerance, 0
        self._axis = 1 if stage is Stage.EACH_LED else None  # Then every row has to change.
        # For each key, the perturbed scenarios and the rows that they have left unchanged so far.
        self._unchanged: dict[str, list[tuple[Scenario, Any]]] = {
            key: [
                (other, np.True_)
                for other in perturbed(scenario, key)
                if has_as_many_leds(other, scenario)
            ]
            for key in keys_of(scenario, stage)
            if value_of(scenario, key) is not None
        }

    @property
    def identifiable_keys(self) -> list[str]:
        return [key for key, others in self._unchanged.items() if not others]

    def add(self, predict: Callable[[Scenario], Floats]) -> None:
        """Try one more batch of samples, whose values `predict` computes from a scenario."""
        if not any(self._unchanged.values()) or self._batches == _MAX_BATCHES:
            return
        self._batches += 1
        expected = predict(self._scenario)

        def is_unchanged(other: Scenario) -> Any:
            return np.isclose(predict(other), expected, self._tolerance, 1e-30).all(axis=self._axis)

        for others in self._unchanged.values():
            tried = [(other, rows & is_unchanged(other)) for other, rows in others]
            others[:] = [(other, rows) for other, rows in tried if rows.any()]
