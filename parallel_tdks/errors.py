"""The failures that a user is told about. Each is raised on all ranks that share the work."""


class TdksError(Exception):
    """Base of the errors that need no traceback."""

    exit_status = 1


class InputError(TdksError):
    """The input cannot be used; nothing was computed."""

    exit_status = 2


class ComputationError(TdksError):
    """The calculation did not converge, was unstable, or could not be saved."""


class Stopped(TdksError):
    """The run stopped in good order and can be resumed."""

    exit_status = 75
