from torch import nn


class Mine(nn.Module):
    def __init__(self, env):
        super().__init__()
        self.n_stations = env.n_stations
        self.layers = nn.Sequential(nn.Linear(len(env.feature_names), 8), nn.Linear(8, 1))

    def forward(self, observations):
        return self.layers(observations.reshape(len(observations), self.n_stations, -1)).flatten(1)
