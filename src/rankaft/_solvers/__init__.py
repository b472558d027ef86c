"""Zero crossings of vector step functions. Nothing here knows about survival data.

A function g is expected in whitened form: near its root, g(x) is roughly root - x.
"""

from .brackets import first_crossings
from .crossings import Crossings, Problems, find_crossing, find_crossings
from .descent import ROUNDS, Lockstep, descend
from .hull import surround
from .line import cross_line
from .tolerance import Crossing, Tolerance

__all__ = [
    "ROUNDS",
    "Crossing",
    "Crossings",
    "Lockstep",
    "Problems",
    "Tolerance",
    "cross_line",
    "descend",
    "find_crossing",
    "find_crossings",
    "first_crossings",
    "surround",
]
