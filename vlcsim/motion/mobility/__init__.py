"""One module for each mobility model, with all that is known about it."""

from typing import Any

from vlcsim.base.errors import VlcsimError
from vlcsim.base.fields import Name
from vlcsim.base.keys import key
from vlcsim.motion.mobility.drop import Drop, DropKeys
from vlcsim.motion.mobility.keys import Setting
from vlcsim.motion.mobility.model import Model
from vlcsim.motion.mobility.patrol import Patrol
from vlcsim.motion.mobility.replay import Replay, ReplayKeys
from vlcsim.motion.mobility.routed_patrol import RoutedPatrol
from vlcsim.motion.mobility.static import Static, StaticKeys
from vlcsim.motion.mobility.steered import Steered, SteeredKeys
from vlcsim.motion.mobility.walking import WalkKeys
from vlcsim.motion.mobility.waypoint import Waypoint

MODELS: dict[str, type[Model[Any]]] = {
    "static": Static,
    "drop": Drop,
    "patrol": Patrol,
    "waypoint": Waypoint,
    "replay": Replay,
}
_WHY_NOT = {
    "xy_m": "its users follow given lines and draw no points",
    "heading_deg": "its users face the way that they walk",
}


def follows_a_line(model: object) -> bool:
    """Tell whether the users of the model with this name keep to a line, and not to the floor."""
    return model == "patrol"


class Mobility(SteeredKeys, ReplayKeys, StaticKeys, DropKeys, WalkKeys):
    """The section [mobility], which has the keys of all models."""

    model: Name = key(
        'The mobility model is "static", "drop", "patrol", "waypoint" (random waypoint), '
        '"replay", or the name of a plugin\'s model.',
        default="static",
    )

    @property
    def is_built_in(self) -> bool:
        return self.model in MODELS

    @property
    def unused_keys(self) -> set[str]:
        """The keys that this model ignores."""
        return set(type(self).model_fields) - {"model", *MODELS.get(self.model, Steered).reads}

    def build(self, setting: Setting) -> Model[Any]:
        if follows_a_line(self.model) and (self.route_m or setting.scene.has_plan):
            return RoutedPatrol(self, setting)
        return MODELS.get(self.model, Steered)(self, setting)

    def refuse_stray_keys(self) -> None:
        """Refuse a recording, a route or positions that the chosen model would silently ignore."""
        used = MODELS.get(self.model, Steered).reads
        for stray, why in _WHY_NOT.items():
            if getattr(self, stray) is not None and stray not in used:
                raise VlcsimError(
                    f'mobility.{stray}: model = "{self.model}" does not take it, because {why}. '
                    f"Choose another model, or remove it with --set mobility.{stray}=None."
                )
        others = {"x_m": self.x_m, "y_m": self.y_m.written != 0, "places_m": self.places_m}
        if self.xy_m and (given := [name for name in others if others[name]]):
            raise VlcsimError(
                f"mobility.xy_m: it takes the place of {' and '.join(given)}. Remove one or the "
                f"other, as with {' '.join(f'--set mobility.{name}=None' for name in given)}."
            )
        for stray in ("recording", "places_m", "route_m"):
            if getattr(self, stray) is not None and stray not in used:
                owners = [
                    f'model = "{name}"' for name, kind in MODELS.items() if stray in kind.reads
                ]
                raise VlcsimError(
                    f"mobility.{stray}: {' or '.join(owners)} and {stray} "
                    f"go together. Give both, or remove it with --set mobility.{stray}=None."
                )
