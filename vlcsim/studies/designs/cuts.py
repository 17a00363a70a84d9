"""Vary one design variable at a time around the answer, for the figure of the trade-off."""

from collections.abc import Iterator

import numpy as np

from vlcsim.presentation.plots.designs import Cut
from vlcsim.studies.designs.evaluation import Fidelity, Trials
from vlcsim.studies.designs.goal import Trial

_POINTS = 17  # As in the survey of one key, so that its trials are used again.
_NEAR = np.array([-0.03, -0.01, 0.01, 0.03])  # More points near the answer, as parts of the range.


def cuts(trials: Trials, fidelity: Fidelity, best: Trial) -> Iterator[Cut]:
    """Yield the trials along each varied key through the answer, and along the LEDs' move."""
    space, here = trials.space, trials.space.fractions(best.point)

    def cut(label: str, lines: dict[float, tuple[float, ...]], answer_at: float) -> Cut:
        at = sorted(lines.keys() - {answer_at})
        found = dict(zip(at, trials.at(fidelity, [lines[x] for x in at]), strict=True))
        at = sorted([*at, answer_at])
        own = [found.get(x, best) for x in at]
        return Cut(
            label, at, [t.metric_values for t in own], [t.is_feasible for t in own], answer_at
        )

    for k, variable in enumerate(space.varied):
        values = map(variable.at, [*np.linspace(0, 1, _POINTS), *(here[k] + _NEAR)])
        lines = {value: (*best.point[:k], value, *best.point[k + 1 :]) for value in values}
        yield cut(variable.key, lines, best.point[k])._replace(
            is_whole=variable.is_whole, is_logarithmic=variable.is_logarithmic
        )
    if space.places_leds:
        move = here - space.near_start()
        move[: len(space.varied)] = 0  # Only the LEDs move.
        lines = {part: space.point(here + (part - 1) * move) for part in np.arange(13) / 8}
        yield cut("The LEDs' move (0: start, 1: answer)", lines, 1.0)
