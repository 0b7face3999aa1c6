"""When the base station hears from a user."""

from simulator.settings.frame import Frame


class Uplink:
    def __init__(self, frame: Frame) -> None:
        self._pattern = frame.tdd_pattern

    def heard_in(self, frame: int, lag_frames: int) -> int:
        """The frame at whose start the base station knows what a user found in `frame`.

        The news travels in the last frame of its lag. With TDD, it waits from there for an uplink frame.
        """
        if self._pattern is None:
            return frame + lag_frames
        ready = frame + max(lag_frames - 1, 0)
        return ready + (2 * self._pattern)[ready % len(self._pattern) :].index("U") + 1
