"""Work that is done as its results are read, and is done all the same if they never are."""

from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Work(Generic[Item]):
    """A generator whose side effects must happen.

    It stays lazy while someone reads it, so that the state between its items can be looked at.
    """

    def __init__(self, items: Iterator[Item]) -> None:
        self._items = items

    def finish(self) -> None:
        """Do what is left now, and keep the results for their reader."""
        self._items = iter(list(self._items))

    def results(self) -> Iterator[Item]:
        """The items. If this iterator is dropped unread, the work is done then."""
        return _Reader(self)


class _Reader(Iterator[Item]):
    def __init__(self, work: Work[Item]) -> None:
        self._work, self._read = work, False

    def __next__(self) -> Item:
        self._read = True
        return next(self._work._items)

    def __del__(self) -> None:
        if not self._read:
            self._work.finish()
