"""The one error that the command line reports as bad input."""


class InputError(Exception):
    """Something the user gave cannot be used. The message names the cause; the exit status is 2."""
