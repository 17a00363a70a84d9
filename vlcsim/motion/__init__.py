"""How users move and hold their receivers: mobility models, orientation, and their distribution."""

from typing import Any, NamedTuple

from vlcsim.base.streams import Streams
from vlcsim.motion.mobility.model import Model
from vlcsim.motion.orientation import OrientationModel
from vlcsim.motion.postures import Holder, Postures
from vlcsim.readers.recordings import Phone

# A trace of this many correlation times is taken to represent the long run. It is a choice, which
# leaves a confidence interval six degrees of freedom.
ENOUGH_CORRELATION_TIMES = 7
_FINE_GAP_M = 0.02  # A choice: positions this close together represent all those between them.


class DrawnOnce(NamedTuple):
    """Names of what a run draws once and keeps, so that a longer run does not average over it.

    A field is "" if the run does not keep that quantity.
    """

    by_users: str = ""  # What each user draws, such as "lane" or "position and height".
    phase: str = ""  # The phase of each user's patrol relative to the sampling instants.
    spacing: str = ""  # The distance between users.

    def __str__(self) -> str:
        return "; ".join(filter(None, self))


class Motion(NamedTuple):
    """The random process of a user's pose. `motion.stationary` samples its distribution.

    Attributes:
        orientation: That of the posture `default`. All postures share its frame and its wobble.
    """

    mobility: Model[Any]
    orientation: OrientationModel
    postures: Postures

    def start(self, user: int, streams: Streams, phone: Phone | None) -> Holder:
        """Return the source of one user's postures, angles and heights in a run."""
        return Holder(self.postures, user, streams, phone, drops=self.mobility.moves_together)

    @property
    def keeps_posture(self) -> bool:
        """Whether each user draws a posture once and keeps it. It needs no plugin."""
        model = self.mobility
        changes = model.walks or model.moves_together or model.why_no_distribution
        return self.postures.is_random and not changes

    @property
    def keeps_height(self) -> bool:
        """Whether each user draws a height once and keeps it. It needs no plugin."""
        return self.postures.height_is_random and not self.mobility.moves_together

    @property
    def drawn_by_users(self) -> str:
        """The names of all that each user draws once and keeps; else "". It needs no plugin."""
        kept = {"posture": self.keeps_posture, "height": self.keeps_height}
        *others, last = [*self.mobility.drawn_once, *filter(kept.get, kept)] or [""]
        return f"{', '.join(others)} and {last}" if others else last

    @property
    def users_differ(self) -> bool:
        """Whether each user has long-run means of their own. It needs no plugin."""
        return self.mobility.users_differ or bool(self.drawn_by_users)

    @property
    def orientations(self) -> list[OrientationModel]:
        """The models of the angles in all postures."""
        return [posture.orientation for posture in self.postures]

    @property
    def coherence_times_s(self) -> list[float]:
        """The coherence times of all Gaussian processes that drive an angle in some posture."""
        return [time_s for own in self.orientations for time_s in own.coherence_times_s]

    def autocorrelations(self, lag_s: float) -> list[float]:
        """Return the autocorrelation of each Gaussian process that drives an angle."""
        return [self.orientation.autocorrelation(a, lag_s) for a in self.postures.random_angles]

    def crossing_probability(self, lag_s: float) -> float:
        """Return the highest `OrientationModel.crossing_probability` of all postures."""
        return max(own.crossing_probability(lag_s) for own in self.orientations)

    @property
    def why_no_distribution(self) -> str | None:
        """The reason that the stationary distribution of a pose is unknown, or None."""
        if self.orientation.keys.recording:
            return "a replayed recording has no exact distribution"
        return self.mobility.why_no_distribution

    @property
    def correlation_time_s(self) -> float:
        """The length of trace that is worth one independent observation of the pose."""
        of_angles_s = [2 * time_s for time_s in self.coherence_times_s]
        return max([self.mobility.correlation_time_s, *of_angles_s])

    @property
    def fade_duration_s(self) -> float | None:
        """How long a rare outage may be expected to last; None if the pose never changes.

        A smooth wobble stays beyond 3 standard deviations for about a sixth of its coherence time.
        A quarter leaves a margin.
        """
        times_s = [time_s / 4 for time_s in self.coherence_times_s]
        if (moving_s := self.mobility.fade_duration_s) is not None:
            times_s.append(moving_s)
        if self.postures.is_random and self.mobility.walks:  # A posture lasts for its whole pause.
            times_s.append(self.mobility.pause_duration_s)
        return max(times_s, default=None)

    def drawn_once(
        self, *, duration_s: float, step_s: float, users_interact: bool, has_distributions: bool
    ) -> DrawnOnce:
        """Name what stays as it was drawn in a trace of this duration and step.

        Args:
            duration_s: The length of the trace.
            step_s: The time between its samples.
            users_interact: Whether users affect each other's links, so that their distance matters.
            has_distributions: False for a stored scenario whose plugins are missing.
        """
        model = self.mobility
        keeps_phase, keeps_spacing = False, users_interact and model.may_keep_distance
        if has_distributions and model.walks:
            round_trips_s = 2 * ENOUGH_CORRELATION_TIMES * model.leg_s * (1 + 1e-9)
            keeps_phase = model.lattice_m(max(duration_s, round_trips_s), step_s)[1] > _FINE_GAP_M
            keeps_spacing = users_interact and (
                ENOUGH_CORRELATION_TIMES * model.spacing_correlation_time_s > duration_s
            )
        return DrawnOnce(
            by_users=self.drawn_by_users,
            phase="phase of the patrol against the samples" if keeps_phase else "",
            spacing="distance between the patrollers" if keeps_spacing else "",
        )
