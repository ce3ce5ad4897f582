"""Error rates of a link against users and Eb/N0, by simulation."""

from hierstitch.simulation.point import Point, Rate
from hierstitch.simulation.runner import Simulation
from hierstitch.simulation.search import Threshold, crossing
from hierstitch.simulation.setting import Setting
from hierstitch.simulation.table import Results, read_results

__all__ = [
    "Point",
    "Rate",
    "Results",
    "Setting",
    "Simulation",
    "Threshold",
    "crossing",
    "read_results",
]
