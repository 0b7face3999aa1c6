from numpy.typing import ArrayLike

from allocators import Users, rule


@rule
def MyScheduler(users: Users, urgency: float = 1.0) -> ArrayLike:  # the config sets the parameters
    """A good channel and a near deadline come first."""
    # Arrays with a value for each UE: bits (on the RBG being ranked), cqi, average_mbps, queue_bytes, head_bytes,
    # head_time_left_s and more. Return a priority for each. Each RBG goes to the UE with the highest.
    return users.bits / users.head_time_left_s**urgency
