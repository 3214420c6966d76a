"""Defines the two errors that can end a command. Neither message ever holds the secret of a URL."""

from doubleae_trigger.base._secrets import without_secrets


class InputError(Exception):
    """Reports bad input or a missing tool, with exit status 2. Its message names the file, field and remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class CheckFailed(Exception):
    """Reports that the input was acceptable, but what was made from it is not. The exit status is 1."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))
