"""The codes of `object_kind`."""

from enum import IntEnum


class Kind(IntEnum):
    JET = 0
    BJET = 1
    PHOTON = 2
    ELECTRON = 3
    MUON = 4
    MET = 5


PADDING = -1
NO_PARENT = -1
UNKNOWN_PARENT = -2

# Busy four-top events have about 25. Pair features grow as its square, triplets as its cube.
MAX_OBJECTS = 128
