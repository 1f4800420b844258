"""The errors and the warning that this package raises."""


class FDBTError(Exception):
    """Base of every error of this package; raised itself for a bad argument."""


class InvalidModelError(FDBTError):
    """The model, or the file that holds it, cannot be used as it is."""


class SingularShiftError(InvalidModelError):
    """sE - A is singular at a point where it has to be solved."""


class UnstableModelError(FDBTError):
    """The model has poles where the method allows none."""


class NotConvergedError(FDBTError):
    """A solver ran out of steps or memory, or a tolerance is out of reach."""


class FDBTWarning(UserWarning):
    """The result is usable, but differs from what the caller may expect."""
