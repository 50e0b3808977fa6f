"""The errors a user can cause. Each message names the cause and can be shown as it is."""


class IscError(Exception):
    """Base of every error that this package raises on purpose. Its message can be shown to a user as it is.

    >>> try:
    ...     isc.load("valley.pdf")
    ... except isc.IscError as error:
    ...     print(error)
    valley.pdf: there is no such file.
    """


class InputError(IscError, ValueError):
    """A file, table or setting that cannot be used.

    >>> try:
    ...     isc.Settings(ramp=-1)
    ... except isc.InputError as error:
    ...     print(error)
    ramp cannot be negative, and is -1.
    """


class NoValidPlan(IscError):
    """No valid plan. `proven` tells "none exists" from "none was found", and `message` says what to relax.

    >>> try:
    ...     isc.split(isc.load("case9"), 2, max_share=0.5)
    ... except isc.NoValidPlan as error:
    ...     print(error.proven)
    True
    """

    def __init__(self, message: str, proven: bool = False) -> None:
        super().__init__(message)
        self.proven = proven


class Cancelled(IscError):
    """The `cancel` event was set.

    >>> from threading import Event
    >>> stop = Event()
    >>> try:
    ...     isc.split(isc.load("case39"), progress=lambda _: stop.set(), cancel=stop)
    ... except isc.Cancelled as error:
    ...     print(error)
    Cancelled.
    """

    def __init__(self, message: str = "Cancelled.") -> None:
        super().__init__(message)
