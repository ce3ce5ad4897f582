"""The sequential tree code of Amalladinne, Chamberland and Narayanan, as a baseline."""

from hierstitch.simulation.tree_code.decoder import follow_paths
from hierstitch.simulation.tree_code.format import TreeCode
from hierstitch.simulation.tree_code.link import TreeLink
from hierstitch.simulation.tree_code.profile import expected_paths, optimal_profile

__all__ = ["TreeCode", "TreeLink", "expected_paths", "follow_paths", "optimal_profile"]
