"""The two ways a command can end badly."""


class InputError(Exception):
    """Bad input or a missing tool. The message names the file, the field and the remedy. Exit status 2."""


class CheckFailed(Exception):
    """The input was acceptable, but what was made from it is not. Exit status 1."""
