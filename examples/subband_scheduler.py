from numpy.typing import ArrayLike

from allocators import Allocator, Problem, serve_by_subband


class SubbandFair(Allocator):
    """Proportional fairness on each subband, for at most `max_users` users in a frame."""

    whole_subbands = True

    def __init__(self, max_users: int = 8) -> None:
        self.max_users = max_users

    def solve(self, problem: Problem) -> ArrayLike:
        priority = problem.subband_quality / problem.average_rate[:, None]  # (users, subbands)
        return serve_by_subband(problem, priority, whole_subbands=True, max_users=self.max_users)
