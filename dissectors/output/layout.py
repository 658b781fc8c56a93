"""What a report shows below its problems."""

from enum import Enum, auto


class View(Enum):
    BEARERS = auto()
    HISTORY = auto()  # each bearer with its messages
    PROFILES = auto()
    NODES = auto()
