"""The mixture components in which a mobility model states its stationary distribution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from vlcsim.base.arrays import Floats, Values
from vlcsim.distributions.joint import Independent
from vlcsim.distributions.univariate import Distribution, Table

ALONG_X = Table.of_samples(0.0)  # The default heading.

# x in m, y in m, the heading in degrees, and a density that weights the time spent there.
WeightedPosition: TypeAlias = tuple[Values, Values, Values, Values]
Target: TypeAlias = Callable[..., tuple[Values, ...]]


@dataclass(frozen=True)
class PositionComponent:
    """One mixture component of the stationary position and heading, such as walking toward +x.

    Attributes:
        weight: Over a model's components, the weights times the mean densities sum to 1.
        variables: The random variables that decide the position.
        position: Maps their values to a `WeightedPosition`.
        target: Maps their values and one more uniform number to the end of the present leg. It is
            None if the user stands. A model with a walk frame adds the distance along its route.
        allows_quadrature: False if the positions follow a line that is not along x or y.
    """

    weight: float
    variables: Independent
    position: Callable[..., WeightedPosition]
    target: Target | None = None
    allows_quadrature: bool = True

    @classmethod
    def facing(
        cls,
        heading_deg: float,
        weight: float,
        x: Distribution,
        y: Distribution,
        target: Target | None = None,
    ) -> "PositionComponent":
        """Return a mixture component in which x and y are independent and the heading is fixed."""
        return cls(weight, Independent(x, y), partial(_facing, float(heading_deg)), target)

    @classmethod
    def standing_users(cls, positions: Floats, heading: Distribution) -> "PositionComponent":
        """Return the component of users who each stand at their own x and y, shape (2, users).

        A third row gives their headings, in place of `heading`. The first variable is the user's
        number.
        """
        user = Table.of_samples(np.arange(positions.shape[1], dtype=float))
        variables = Independent(user, heading if len(positions) == 2 else ALONG_X)
        is_smooth = heading.constant is not None
        return cls(1, variables, partial(_standing_user, positions), allows_quadrature=is_smooth)

    def given_users(self, positions_m: Floats) -> "PositionComponent":
        """Condition a component over (x, y) on each user's own y.

        `positions_m` has the shape (2, users). The first variable is then the user's number.
        """
        user = Table.of_samples(np.arange(positions_m.shape[1], dtype=float))
        x = self.variables.marginals[0]
        return replace(
            self,
            variables=Independent(user, x),
            position=partial(_for_user, self.position, positions_m[1]),
            target=self.target and partial(_for_user, self.target, positions_m[1]),
        )


def normalised(components: list[PositionComponent], total: float) -> list[PositionComponent]:
    """Divide the weights by `total`, and leave out the components that have none."""
    return [replace(part, weight=part.weight / total) for part in components if part.weight > 0]


def _facing(heading_deg: float, x_m: Values, y_m: Values) -> WeightedPosition:
    return x_m, y_m, heading_deg, 1.0


def _standing_user(poses: Floats, user: Values, heading_deg: Values) -> WeightedPosition:
    """Return a user's own x and y, and own heading if `poses` has that third row."""
    x_m, y_m, *own_deg = poses[:, np.int_(user)]
    return x_m, y_m, own_deg[0] if own_deg else heading_deg, 1.0


def _for_user(
    function: Callable[..., Any], lanes_m: Floats, user: Values, x_m: Values, *rest: Values
) -> Any:
    """Call a function of x, y and further values, with the user's own y."""
    return function(x_m, lanes_m[np.int_(user)], *rest)
