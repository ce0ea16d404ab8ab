"""The event queue of the people whose dwell time or age is tracked one by one.

A binary heap orders them by the day of their next scheduled event. Each is also in the list of their bin, which is
`place * kinds + kind`, so that a random member can be picked, taken out or added in constant time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiloom.io.states import SavedState
from epiloom.jit.calls import inlined, inner, short_loops, wide

ENTERED, BORN = range(2)
BIN, SLOT, RANK, EXIT = range(4)
START, SIZE, ROOM = range(3)
QUEUED, USED = range(2)
# In place of an exit: the person is only due to be looked at again.
REVIEW = -1
BYTES_EACH = 16 + 16 + 4 + 8 + 6 * 4


class TrackedPeople(NamedTuple):
    """The heap and the lists. Each array but the first is over runs."""

    is_tracked: np.ndarray  # for each kind
    clocks: np.ndarray  # for each person, the days ENTERED and BORN
    links: np.ndarray  # for each person, the BIN, the SLOT in its list, the RANK in the queue and the EXIT that is due
    queue: np.ndarray  # a binary heap of persons, followed by the numbers that are free
    dues: np.ndarray  # by rank
    lists: np.ndarray  # for each bin, the START, SIZE and ROOM of its list in `slots`
    slots: np.ndarray
    sizes: np.ndarray  # how many persons are QUEUED, and how many slots USED


def nobody(is_tracked: np.ndarray, runs: int, bins: int) -> TrackedPeople:
    """Empty lists for so many runs and bins, with no room yet."""
    clocks, links = np.zeros((runs, 0, 2)), np.zeros((runs, 0, 4), np.int32)
    queue, lists = np.zeros((runs, 0), np.int32), np.zeros((runs, bins if is_tracked.any() else 0, 3), np.int64)
    return TrackedPeople(
        is_tracked, clocks, links, queue, np.zeros((runs, 0)), lists, queue, np.zeros((runs, 2), np.int64)
    )


def enlarged(tracked: TrackedPeople, capacity: int) -> TrackedPeople:
    """A copy with room for more people. Nothing that happens to them depends on the room that they have."""

    def longer(array: np.ndarray, length: int) -> np.ndarray:
        new = np.zeros((len(array), length, *array.shape[2:]), array.dtype)
        new[:, : array.shape[1]] = array
        return new

    old, queue = tracked.queue.shape[1], longer(tracked.queue, capacity)
    queue[:, old:] = np.arange(old, capacity)
    return tracked._replace(
        clocks=longer(tracked.clocks, capacity),
        links=longer(tracked.links, capacity),
        queue=queue,
        dues=longer(tracked.dues, capacity),
        slots=longer(tracked.slots, 6 * capacity + tracked.lists.shape[1] + 8),
    )


def restored(tracked: TrackedPeople, saved: SavedState) -> TrackedPeople:
    """The people of a snapshot, with the room that they had then. `tracked` are those of a new engine."""
    capacity = saved.read("queue", np.int32, (len(tracked.queue), None)).shape[1]
    empty = nobody(tracked.is_tracked, *tracked.lists.shape[:2])
    tracked = enlarged(empty, capacity) if capacity else empty
    for name, array in zip(tracked._fields[1:], tracked[1:], strict=True):
        saved.fill(name, array, signed=name in ("clocks", "links"))
    return tracked


@inner
def _settle(links: np.ndarray, queue: np.ndarray, dues: np.ndarray, count: int, person: int, due: float) -> None:
    """Sift a person up or down the heap, to the rank that the day `due` gives them."""
    rank = wide(links[person, RANK])
    while True:
        other = (rank - 1) >> 1
        if rank == 0 or dues[other] <= due:
            other = 2 * rank + 1
            if other + 1 < count:
                other += dues[other + 1] < dues[other]
            if other >= count or dues[other] >= due:
                break
        queue[rank], dues[rank] = queue[other], dues[other]
        links[queue[rank], RANK] = rank
        rank = other
    queue[rank], dues[rank], links[person, RANK] = person, due, rank


@inlined
def schedule(tracked: TrackedPeople, run: int, person: int, due: float, exit_: int) -> None:
    """Set the day and the exit of a person's next event."""
    tracked.links[run, person, EXIT] = exit_
    _settle(tracked.links[run], tracked.queue[run], tracked.dues[run], tracked.sizes[run, QUEUED], person, due)


@inlined
def enrol(tracked: TrackedPeople, run: int) -> int:
    """A new person, in no list yet, who must be scheduled next."""
    rank = tracked.sizes[run, QUEUED]
    tracked.sizes[run, QUEUED] += 1
    person = wide(tracked.queue[run, rank])
    tracked.links[run, person, RANK], tracked.links[run, person, BIN] = rank, -1
    return person


@inlined
def release(tracked: TrackedPeople, run: int, person: int) -> None:
    """Stop following a person who is in no list."""
    tracked.sizes[run, QUEUED] -= 1
    links, queue, dues, count = tracked.links[run], tracked.queue[run], tracked.dues[run], tracked.sizes[run, QUEUED]
    last = wide(queue[count])
    if last != person:
        links[last, RANK] = links[person, RANK]
        _settle(links, queue, dues, count, last, dues[count])
        queue[count] = person


@inlined
def member(tracked: TrackedPeople, run: int, bin_: int, slot: int) -> int:
    """The person in one slot of a bin's list."""
    return wide(tracked.slots[run, tracked.lists[run, bin_, START] + slot])


@inlined
def unlist(tracked: TrackedPeople, run: int, person: int) -> None:
    """Take a person out of their bin's list. The last of the list fills the gap."""
    bin_, slot = tracked.links[run, person, BIN], tracked.links[run, person, SLOT]
    tracked.lists[run, bin_, SIZE] -= 1
    last = member(tracked, run, bin_, tracked.lists[run, bin_, SIZE])
    tracked.slots[run, tracked.lists[run, bin_, START] + slot] = last
    tracked.links[run, last, SLOT], tracked.links[run, person, BIN] = slot, -1


@inner
def _make_room(
    links: np.ndarray, queue: np.ndarray, lists: np.ndarray, slots: np.ndarray, sizes: np.ndarray, full: int
) -> None:
    """Move a full list to the end of `slots` with twice its room, or else pack all the lists again."""
    short_loops()
    size, used = lists[full, SIZE], sizes[USED]
    if used + 2 * size + 2 <= len(slots):
        for slot in range(size):
            slots[used + slot] = slots[lists[full, START] + slot]
        lists[full, START], lists[full, ROOM], sizes[USED] = used, 2 * size + 2, used + 2 * size + 2
        return
    sizes[USED] = 0
    for bin_ in range(len(lists)):
        lists[bin_, START], lists[bin_, ROOM] = sizes[USED], 2 * lists[bin_, SIZE] + (bin_ == full)
        sizes[USED] += lists[bin_, ROOM]
    for rank in range(sizes[QUEUED]):
        person = queue[rank]
        if links[person, BIN] >= 0:
            slots[lists[links[person, BIN], START] + links[person, SLOT]] = person


@inlined
def enlist(tracked: TrackedPeople, run: int, person: int, bin_: int) -> None:
    """Add a person to a bin's list."""
    lists = tracked.lists[run]
    if lists[bin_, SIZE] == lists[bin_, ROOM]:
        _make_room(tracked.links[run], tracked.queue[run], lists, tracked.slots[run], tracked.sizes[run], bin_)
    tracked.slots[run, lists[bin_, START] + lists[bin_, SIZE]] = person
    tracked.links[run, person, BIN], tracked.links[run, person, SLOT] = bin_, lists[bin_, SIZE]
    lists[bin_, SIZE] += 1
