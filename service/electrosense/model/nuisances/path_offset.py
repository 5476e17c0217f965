"""A constant error of position, as when the tank is not quite where it was said to be."""

from electrosense.model.nuisances.base import Prior, Scope
from electrosense.model.nuisances.position_jitter import LARGEST_POSE_ERROR, PositionJitter
from electrosense.physics.rig import Rig


class PathOffset(PositionJitter):
    """The whole path is displaced: true position[t] = position[t] − u.

    An odometer that reads too long gives one too, since it scales the path about its start.
    """

    scope = Scope.SCAN
    prior = Prior(most=LARGEST_POSE_ERROR, most_is_relative=True)

    def applies_to(self, rig: Rig) -> bool:
        """Only walls can show it, and the error of a mesh in their echo would pass for it."""
        return rig.wall is not None and not rig.approximate


PATH_OFFSET = PathOffset()
