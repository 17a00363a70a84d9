"""The sampler of poses: the stationary distribution as a function of independent numbers.

Every method of integration takes its poses from here: sums, quadrature, cubature, importance
sampling, crossing rates and maps. The distribution is a mixture, with one component for each thing
that users do, such as walking toward +x or pausing in one posture.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from vlcsim.base.arrays import Bools, Floats, Ints, Values
from vlcsim.distributions.joint import Independent, JointDistribution
from vlcsim.distributions.replicates import normal_points, sobol_sequence, to_normal
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.geometry.frames import Pose, filled
from vlcsim.motion import Motion
from vlcsim.motion.mobility.components import PositionComponent, WeightedPosition
from vlcsim.motion.orientation import OrientationModel
from vlcsim.motion.postures import Posture, pick
from vlcsim.motion.user_draws import UserDraws
from vlcsim.readers.recordings import Phone

if TYPE_CHECKING:
    from scipy.stats.qmc import Sobol

_PILOT_POINTS, _MEAN_POINTS = 2**10, 2**16  # For the components' shares, and for a precise mean.
_LEAST_SHARE = 1e-3  # Of the points, so that a rare component is sampled too.
_LEAST_POSTURE_SHARE = 0.02  # Likewise for a posture, in which all outages may lie.


class Positions(NamedTuple):
    """Weighted points of the stationary position, shapes (n,). The mean weight is about 1."""

    x_m: Floats
    y_m: Floats
    heading_deg: Floats
    weight: Floats
    target_x_m: Floats  # Where the present leg ends; NaN for a user who stands.
    target_y_m: Floats
    along_m: Floats  # The distance along the route of a patrol that has one; else NaN.
    posture: Ints | int = 0  # The index into `Postures`.
    height_quantile: Values = 0.5


class MixtureComponent(NamedTuple):
    """One component of the pose's distribution, for methods that treat the tilt analytically."""

    position: PositionComponent  # Its weight includes the posture's share.
    posture: Posture

    @property
    def orientation(self) -> OrientationModel:
        return self.posture.orientation

    @property
    def heights_m(self) -> tuple[float | None, float | None]:
        """The height of the receiver, unless it is random, and that of the body, if any."""
        return self.posture.height.constant, self.posture.body_height_m

    @property
    def why_not_separable(self) -> str | None:
        """The reason that the tilt cannot be treated apart from the rest, or None."""
        if not isinstance(self.orientation.joint, Independent):
            return "the angles depend on each other"
        return "the height is random" if self.posture.height.constant is None else None

    @property
    def tilt(self) -> Distribution:
        return self.orientation.distributions[0]

    @property
    def besides_tilt(self) -> Independent:
        """The pose's variables but for the tilt: the position's, the azimuth and the roll."""
        return Independent(*self.position.variables.marginals, *self.orientation.distributions[1:])

    def untilted_pose(self, draws: Sequence[Floats]) -> tuple[Pose, Values]:
        """Return poses in the room frame, for a tilt of 0 in the scenario's, and their weights.

        `draws` has the values of the random variables in `besides_tilt`, shapes (n,).
        """
        *variables, azimuth_deg, roll_deg = self.besides_tilt.with_constants(draws)
        x_m, y_m, heading_deg, density = self.position.position(*variables)
        pose = Pose(x_m, y_m, heading_deg, 0.0, azimuth_deg, roll_deg, self.posture.height.constant)
        return self.orientation.in_room_frame(pose), self.position.weight * density


class StationarySampler:
    """Maps independent random numbers to weighted poses.

    Points have the shape (dimensions, n). Their rows are those of the angles, those of the
    position, one each for the height, the posture and the user where needed, and last one that
    picks the position's component if there are several. They are standard normal, or uniform on
    [0, 1] where a method is told so.

    Attributes:
        components: Each component of the position in each posture that users have there.
        angle_dimensions: The number of rows that the angles take.
        unbounded: For each row, whether it has an unbounded tail, in which rare events may lie.
        given_users: If not 0, the number of users on whose `UserDraws` the distribution is
            conditioned. One row then picks the user.
        why_not_components: The reason that `components` are not the whole distribution, or None.
    """

    def __init__(
        self,
        motion: Motion,
        positions: list[PositionComponent],
        *,
        draws: UserDraws | None = None,
        phone: Phone | None = None,
        shares: Floats | None = None,
    ) -> None:
        """Lay out the rows of a point.

        Args:
            motion: The random process.
            positions: The components of the position.
            draws: What each user keeps. If that includes positions, the first variable of each
                component is the user's number.
            phone: The recording of the angles, if there is one.
            shares: The probabilities of the postures, if they are the same in all components.
                Postures then add no weights.
        """
        postures, draws = motion.postures, draws or UserDraws()
        self.motion, self._draws, self._parts = motion, draws, positions
        self.given_users, self.why_not_components = draws.users, None
        if not draws.has_only_positions:
            self.why_not_components = "each user keeps a posture or a height of their own"
        self._recorded = None if phone is None else _RecordedDistribution(phone)
        walking = np.eye(len(postures))[0]
        self._posture_shares = [
            (postures.shares if _stands(part) else walking) if shares is None else shares
            for part in positions
        ]
        self._least_posture_share = _LEAST_POSTURE_SHARE if shares is None else 0.0
        self.components = [
            MixtureComponent(replace(part, weight=part.weight * share), posture)
            for part, own in zip(positions, self._posture_shares, strict=True)
            for posture, share in zip(postures, own, strict=True)
            if share
        ]
        widest = max((part.variables for part in positions), key=lambda joint: joint.dimensions)
        rows = postures.unbounded if self._recorded is None else self._recorded.unbounded
        self.angle_dimensions, rows = len(rows), [*rows, *widest.unbounded]

        def new_row(is_needed: bool, *, unbounded: bool = False) -> int | None:
            rows.extend([unbounded] if is_needed else [])
            return len(rows) - 1 if is_needed else None

        heights = [own.height for own in postures if own.height.constant is None]
        self._height_row = new_row(bool(heights), unbounded=any(h.is_unbounded for h in heights))
        self._posture_row = new_row(any(np.count_nonzero(s) > 1 for s in self._posture_shares))
        has_user_row = draws.positions is not None and draws.users > 1
        self._user_row = self.angle_dimensions if has_user_row else new_row(draws.users > 1)
        new_row(len(positions) > 1)
        self.unbounded: Bools = np.array(rows, bool)
        self.dimensions = self.unbounded.size
        # Each component is picked about as often as users are in it, which keeps the weights even.
        z = normal_points(sobol_sequence(widest.dimensions + 1, 0), _PILOT_POINTS)
        densities = [np.mean(p.position(*p.variables.from_normal(z))[3]) for p in positions]
        picked = np.array([part.weight for part in positions]) * densities
        self._total = picked.sum()
        picked = np.maximum(picked, _LEAST_SHARE * self._total)
        self._shares = picked / picked.sum()

    @classmethod
    def of(cls, motion: Motion, draws: UserDraws | None = None) -> "StationarySampler":
        """Return the sampler of a motion whose `why_no_distribution` is None.

        It is conditioned on `draws`, and by default on the positions that the scenario gives.
        """
        model = motion.mobility
        draws = draws or UserDraws(model.given_positions_m)
        if draws.positions is None:
            return cls(motion, model.components(), draws=draws)
        return cls(motion, model.components_given(draws.positions), draws=draws)

    @classmethod
    def without_position(
        cls, motion: Motion, phone: Phone | None, *, has_body: bool
    ) -> "StationarySampler":
        """Return a sampler of all of the pose but x and y, for a map to put anywhere.

        Its poses are at the origin and have equal weights. The heading and the posture each have
        their distribution over the whole floor. `phone` is the recording of the angles, if any.
        """
        if has_body or motion.orientation.follows_heading:
            heading = _heading_distribution(motion)
        else:
            heading = Table.of_samples(0.0)  # Nothing depends on it.
        shares = motion.postures.shares
        if len(shares) > 1 and motion.mobility.walks:
            shares = cls(motion, motion.mobility.components()).posture_shares
        at_origin = PositionComponent(1, Independent(heading), _at_origin)
        return cls(motion, [at_origin], phone=phone, shares=shares)

    @cached_property
    def posture_shares(self) -> Floats:
        """The share of the time in each posture, over all that users may draw."""
        z = normal_points(sobol_sequence(self.dimensions + 1, 0), _MEAN_POINTS)
        found = sum(
            own * part.weight * np.mean(part.position(*part.variables.from_normal(z))[3])
            for part, own in zip(self._parts, self._posture_shares, strict=True)
        )
        return np.asarray(found / np.sum(found))

    @property
    def heading_error(self) -> float:
        """For `without_position`, how far the probabilities of headings and postures may be off.

        They are counted among Sobol points, and are off by a point or two for each component.
        """
        of_postures = len(self.motion.postures) > 1 and self.motion.mobility.walks
        return 8 / _MEAN_POINTS * (self._parts[0].variables.dimensions + of_postures)

    @cached_property
    def mean_weight(self) -> float:
        z = normal_points(sobol_sequence(self.dimensions, 0), _MEAN_POINTS)
        return float(self.positions(z).weight.mean())

    def positions(
        self, points: Floats, target_u: Floats | None = None, *, uniform: bool = False
    ) -> Positions:
        """Return where users are and, given uniform numbers of shape (n,), where they are going."""
        count = points.shape[1]
        found = np.full((Positions._fields.index("posture"), count), np.nan)
        posture = np.zeros(count if len(self.motion.postures) > 1 else 0, int)
        cuts, picked = np.cumsum(self._shares)[:-1], None
        if cuts.size:
            picked = np.searchsorted(cuts if uniform else special.ndtri(cuts), points[-1])

        def quantiles(row: int | None) -> Floats:
            if row is None:
                return np.broadcast_to(0.5, count)
            return points[row] if uniform else np.asarray(special.ndtr(points[row]))

        kept, for_posture = self._draws, quantiles(self._posture_row)
        for number, part in enumerate(self._parts):
            at = slice(None) if picked is None else np.flatnonzero(picked == number)
            variables = _values(part.variables, points[self.angle_dimensions :, at], uniform)
            *position, density = part.position(*variables)
            weight = density * part.weight / (self._shares[number] * self._total)
            if posture.size and kept.posture is None:
                shares = self._posture_shares[number]
                sampled = np.where(shares > 0, np.maximum(shares, self._least_posture_share), 0)
                posture[at] = drawn = pick(sampled / sampled.sum(), for_posture[at])
                weight = weight * shares[drawn] * sampled.sum() / sampled[drawn]
            fields = [*position, weight]
            if target_u is not None and part.target is not None:
                fields += part.target(*variables, target_u[at])
            for row, values in zip(found, fields, strict=False):
                row[at] = values
        quantile = quantiles(self._height_row)
        if not kept.has_only_positions:
            numbers = Table.of_samples(np.arange(self.given_users, dtype=float))
            user = numbers.ppf(quantiles(self._user_row)).astype(int)
            if kept.posture is not None:
                posture = kept.posture[user]
            if (own := kept.height_quantile) is not None:
                quantile = np.where(np.isnan(own[user]), quantile, own[user])
        return Positions(*found)._replace(
            posture=posture if posture.size else 0, height_quantile=quantile
        )

    def poses(self, z: Floats) -> tuple[Pose, Floats]:
        """Return poses in the room frame, and their weights."""
        pose, weight = self.scenario_frame_poses(z, uniform=False)
        return self.motion.orientation.in_room_frame(pose), weight

    def equally_likely_poses(self, count: int) -> Pose:
        """Return a few poses in the room frame that represent the distribution without weights.

        They are the first Sobol points that are not rejected in proportion to their lack of weight.
        """
        u = sobol_sequence(self.dimensions + 1, 0).random(_PILOT_POINTS).T
        poses, weight = self.poses(to_normal(u[:-1]))
        accepted = np.flatnonzero(u[-1] * weight.max() <= weight * 1.01)
        return poses.take(np.resize(accepted, count))

    def scenario_frame_poses(self, points: Floats, *, uniform: bool = True) -> tuple[Pose, Floats]:
        """Return poses in the scenario's frame, and their weights."""
        at = self.positions(points, uniform=uniform)
        postures = self.motion.postures
        if self._recorded is None:
            angles_deg = postures.angles_deg(at.posture, points, uniform=uniform)
        else:
            angles_deg = _values(self._recorded, points, uniform)
        held = postures.held(at.posture, angles_deg, at.height_quantile)
        return held.pose(at.x_m, at.y_m, at.heading_deg), at.weight

    @cached_property
    def finite_poses(self) -> tuple[Pose, Floats] | None:
        """All poses in the scenario's frame and their probabilities, if there are only a few."""
        if self._recorded is not None or self.why_not_components:
            return None
        columns, postures = [], self.motion.postures
        for part, posture in self.components:
            if not isinstance(angles := posture.orientation.joint, Independent):
                return None
            joint = Independent(*part.variables.marginals, *angles.marginals, posture.height)
            if (finite := joint.finite_points()) is None:
                return None
            values, body_m = joint.with_constants(finite[0]), posture.body_height_m or 0.0
            *position, density = part.position(*values[:-4])
            fields = (*position, *values[-4:], body_m, finite[1] * part.weight * density)
            columns.append([filled(field, finite[1].size) for field in fields])
        *pose, z_m, bodies_m, probability = np.hstack(columns)
        return Pose(*pose)._replace(
            z_m=z_m if postures.height_varies else None,
            body_height_m=bodies_m if postures.body_height_varies else None,
        ), probability

    def crowds(self, sequence: "Sobol", count: int, rng: np.random.Generator) -> Floats:
        """Return `uniform_crowds` as standard normal points."""
        return to_normal(self.uniform_crowds(sequence, count, rng))

    def uniform_crowds(self, sequence: "Sobol", count: int, rng: np.random.Generator) -> Floats:
        """Return about `count` points of equal weight, dealt at random into whole crowds.

        Of m crowds, user u of crowd c is point u·m + c. The sequence needs one more dimension than
        the sampler, by which points are rejected in proportion to their lack of weight.
        """
        users, heaviest = self.motion.mobility.setting.users, 0.0
        accepted: list[Floats] = []
        while sum(map(len, accepted)) < max(count, users):
            u = sequence.random(count)
            weight = self.positions(u.T[: self.dimensions], uniform=True).weight
            heaviest = heaviest or weight.max()
            # The 1% keeps all points if the weights are equal but for the pilot sample's error.
            accepted.append(u.compress(u[:, -1] * heaviest <= weight * 1.01, axis=0))
        u = np.vstack(accepted)
        u = u.take(rng.permutation(len(u))[: len(u) // users * users], axis=0)
        u = np.maximum(u.T[:-1], 1e-16, order="C")  # A quantile at 0 could be infinite.
        if self.given_users > 1:
            u[self._user_row] = np.repeat((np.arange(users) + 0.5) / users, u.shape[1] // users)
        return u


def _values(joint: JointDistribution, points: Floats, uniform: bool) -> list[Values]:
    return joint.from_uniform(points) if uniform else joint.from_normal(points)


def _stands(part: PositionComponent) -> bool:
    """Tell whether the users of a component stand, so that they have no target."""
    if part.target is None:
        return True
    middle = np.full((part.variables.dimensions + 1, 1), 0.5)
    return bool(np.isnan(part.target(*part.variables.from_uniform(middle), middle[-1])[0]).all())


def _at_origin(heading_deg: Values) -> WeightedPosition:
    return 0.0, 0.0, heading_deg, 1.0


def _heading_distribution(motion: Motion) -> Distribution:
    """Return the distribution of the heading over all of the users' time, wherever they are."""
    if motion.mobility.why_no_distribution:
        heading_deg, weight = motion.mobility.headings()
    else:
        sampler = StationarySampler(motion, motion.mobility.components())
        z = normal_points(sobol_sequence(sampler.dimensions + 1, 0), _MEAN_POINTS)
        _, _, heading_deg, weight, *_ = sampler.positions(z)
    values_deg, which = np.unique(heading_deg, return_inverse=True)
    return Table.of_atoms(values_deg, np.bincount(which, weight).astype(float))


class _RecordedDistribution(JointDistribution):
    """The three angles of a recording, at a uniformly random instant."""

    dimensions = 1

    def __init__(self, phone: Phone) -> None:
        self._phone = phone

    def from_uniform(self, u: Iterable[Floats]) -> list[Values]:
        return [*self._phone.at(next(iter(u)) * self._phone.time_s[-1])]
