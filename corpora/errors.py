"""The one error that users are meant to see."""


class InputError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy.

    It is a `ValueError`. The command line prints its message and exits with 2.

    Examples
    --------
    >>> from corpora import InputError, normalise_phoneme
    >>> try:
    ...     normalise_phoneme("a", language="xx")
    ... except InputError as error:
    ...     print(error)
    The language must be fr or en, not 'xx'.
    """
