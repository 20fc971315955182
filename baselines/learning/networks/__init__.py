"""Our networks. Each is a module that a user could have written:

    class Mine(torch.nn.Module):
        def __init__(self, env): ...  # an `EnvDescription`
        def forward(self, observations): ...  # -> (batch, entries of the action mask)

The learner applies the masks and brings the critic.
"""

from baselines.learning.networks.agents import AgentNetwork, NeighbourNetwork
from baselines.learning.networks.cells import AllCellsNetwork, CellNetwork
from baselines.learning.networks.graph import GraphNetwork
from baselines.learning.networks.interference import InterferenceNetwork
from baselines.learning.networks.stations import CandidateNetwork, FlatNetwork, StationNetwork

# By the names that `agent.json` has.
NETWORKS = {
    "shared": StationNetwork,
    "mlp": FlatNetwork,
    "candidates": CandidateNetwork,
    "cells": CellNetwork,
    "all-cells": AllCellsNetwork,
    "agents": AgentNetwork,
    "neighbours": NeighbourNetwork,
    "graph": GraphNetwork,
    "interference": InterferenceNetwork,
}
