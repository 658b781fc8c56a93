"""Puts frames that are stored a little out of order into the order of their times."""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Iterator
from operator import itemgetter

from dissectors.capture.frames import Frame
from dissectors.model import limits, timers


def in_time_order(frames: Iterable[Frame]) -> Iterator[Frame]:
    """A larger step back is another clock, or files that were joined end to end: the order stays as it is."""
    waiting: deque[Frame] = deque()
    for frame in frames:
        time = frame[2]
        if not waiting or time >= waiting[-1][2]:
            waiting.append(frame)
            while time - waiting[0][2] > timers.STORED_EARLY or len(waiting) > limits.FRAMES_IN_ORDERING:
                yield waiting.popleft()
        elif waiting[-1][2] - time <= timers.STORED_EARLY and len(waiting) <= limits.FRAMES_IN_ORDERING:
            insort(waiting, frame, key=itemgetter(2))
        else:
            yield from waiting
            waiting = deque([frame])
    yield from waiting
