"""The two ways a command can end badly. Neither message ever holds the secret of a URL."""

from doubleae_trigger.base._secrets import without_secrets


class InputError(Exception):
    """Bad input or a missing tool. The message names the file, the field and the remedy. Exit status 2."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class CheckFailed(Exception):
    """The input was acceptable, but what was made from it is not. Exit status 1."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))
