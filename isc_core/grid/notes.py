"""A grid's notes are text. Those that a later change outdates are told by their class, never by their words."""

from collections.abc import Iterable


class StateNote(str):
    """How a state was made."""


class BreachNote(str):
    """The limits that a state breaks."""


class InertiaNote(str):
    """That there is no inertia data."""


class SkippedNote(str):
    """The records of a DYR file that are not simulated."""


class MachinesNote(str):
    """What runs in place of a machine's own models."""


def without(notes: Iterable[str], *kinds: type[str]) -> tuple[str, ...]:
    return tuple(note for note in notes if not isinstance(note, kinds))
