"""Former names, until their last users have moved to `numerics.intervals`."""

from minorant.numerics.intervals import *  # noqa: F403
