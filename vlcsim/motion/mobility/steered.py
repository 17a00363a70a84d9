"""Users whom a process moves. Until its first command, they stand as static users do."""

import numpy as np

from vlcsim.base.fields import Options
from vlcsim.base.keys import key
from vlcsim.motion.mobility.keys import PositionKeys
from vlcsim.motion.mobility.model import MovementPattern
from vlcsim.motion.mobility.static import Static
from vlcsim.motion.mobility.walking import USUAL_SPEED_M_S


class SteeredKeys(PositionKeys):
    options: Options | None = key(
        "The keyword arguments of a plugin's model. A built-in model ignores them.", default=None
    )


class Steered(Static):
    reads = (*Static.reads, "options")
    why_no_distribution = "a walk that a process steers has no exact distribution"

    @property
    def pattern(self) -> MovementPattern:
        return MovementPattern()

    @property
    def drawn_once(self) -> list[str]:
        return []

    @property
    def users_may_differ(self) -> bool:
        return True

    @property
    def correlation_time_s(self) -> float:
        """A guess: the time of a few walks across the range of x_m, or across a floor plan."""
        scene = self.setting.scene
        across_m = scene.size_m[:2].sum() / 2 if scene.has_plan else np.ptp(self.x.span(0.01))
        return max(10.0, 2.5 * float(across_m) / USUAL_SPEED_M_S)

    @property
    def fade_duration_s(self) -> float:
        return 1.0  # A guess, since the process is unknown.
