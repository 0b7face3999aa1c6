"""Failures that the command line reports in one message."""


class InputError(ValueError):
    """A config, a file or an argument is at fault. The message names the cause and the place."""


class RunError(RuntimeError):
    """The work could not finish, because of the disk, a worker or the cluster. What was stored is kept."""


class InputWarning(UserWarning):
    """The input was accepted, but may not mean what its author thinks."""
