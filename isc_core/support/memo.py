"""Internal: results kept for as long as their grid lives."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """A bounded cache in which threads that ask for the same key wait for one computation.

    A key must name everything that its value depends on: a result may not depend on what ran before.
    """

    def __init__(self, size: int = 256) -> None:
        self._size = size
        self._slots: OrderedDict[Hashable, tuple[Lock, list[Any]]] = OrderedDict()
        self._lock = Lock()

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        with self._lock:
            lock, box = self._slots.setdefault(key, (Lock(), []))
            self._slots.move_to_end(key)
            if len(self._slots) > self._size:
                self._slots.popitem(last=False)
        with lock:
            if not box:
                box.append(compute())
            return box[0]

    def __contains__(self, key: Hashable) -> bool:
        with self._lock:
            return key in self._slots and bool(self._slots[key][1])

    def __reduce__(self) -> tuple[type, tuple[int]]:
        # A copy sent to another process starts empty.
        return Memo, (self._size,)
