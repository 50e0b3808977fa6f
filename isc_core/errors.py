"""The errors a user can cause. Each message names the cause and can be shown as it is."""


class IscError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(IscError, ValueError):
    """A file, table or setting that cannot be used."""


class NoValidPlan(IscError):
    """No valid plan. `proven` tells "none exists" from "none was found"."""

    def __init__(self, message: str, proven: bool = False) -> None:
        super().__init__(message)
        self.proven = proven


class Cancelled(IscError):
    """The `cancel` event was set."""

    def __init__(self, message: str = "Cancelled.") -> None:
        super().__init__(message)
