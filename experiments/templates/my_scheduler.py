from numpy.typing import ArrayLike

from allocators import Users, rule


@rule
def MyScheduler(users: Users, urgency: float = 1.0) -> ArrayLike:  # the config sets the parameters
    """A good channel and a near deadline come first."""
    # Arrays with a value for each user: quality, backlog, average_rate, head_size, head_time_left_s and more.
    # Return a priority for each. The highest is served first.
    return users.quality / users.head_time_left_s**urgency
