"""Our networks. Each is a module that a user could have written:

    class Mine(torch.nn.Module):
        def __init__(self, env): ...  # an `EnvDescription`
        def forward(self, observations): ...  # -> (batch, entries of the action mask)

The learner applies the masks and brings the critic.
"""
