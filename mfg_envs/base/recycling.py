"""Large arrays whose memory is used again once nothing refers to them."""

import math
import weakref
from collections import defaultdict

import numpy as np

from .arrays import Floats

#: From this many numbers on, the system takes freed memory back, and clears it page by page when
#: it is asked for again. That would be a third of a large game's iteration.
RECYCLE_FROM = 100_000


class Recycler:
    """`empty` is `numpy.empty`. The spare memory is released with the recycler."""

    def __init__(self) -> None:
        self.spare: dict[int, list[Floats]] = defaultdict(list)

    def empty(self, shape: tuple[int, ...]) -> Floats:
        spare = self.spare[size := math.prod(shape)]
        memory = spare.pop() if spare else np.empty(size)
        # Every view keeps `owner` alive, since its base is a buffer and not an array.
        owner = np.frombuffer(memory.data)
        weakref.finalize(owner, _hand_back, weakref.ref(self), memory).atexit = False
        return owner.reshape(shape)


def _hand_back(recycler: "weakref.ref[Recycler]", memory: Floats) -> None:
    if (alive := recycler()) is not None:
        alive.spare[memory.size].append(memory)
