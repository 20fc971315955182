"""Everything that decides on an association, and the tools to train and compare it."""

from typing import TYPE_CHECKING, Any

from baselines.methods import solve
from baselines.migrations.module_names import register_old_modules as _register_old_modules
from baselines.outage import repair
from baselines.policies import batched, by_agent, make_parallel_policy, make_policy
from baselines.solution import Solution, load_solution
from baselines.solving.solvers import load as _load
from baselines.solving.solvers import solver

if TYPE_CHECKING:
    from baselines.evaluation.benchmarking import benchmark
    from baselines.evaluation.comparison import compare
    from baselines.learning.runs.train import train
    from baselines.learning.sb3.policy import StationPolicy
    from baselines.learning.sb3.vec_env import SB3VecEnv
    from baselines.paper.randomized import randomized_plan
    from baselines.paper.relaxation import lp_bound

__all__ = [
    "SB3VecEnv",
    "Solution",
    "StationPolicy",
    "batched",
    "benchmark",
    "by_agent",
    "compare",
    "load_solution",
    "lp_bound",
    "make_parallel_policy",
    "make_policy",
    "randomized_plan",
    "repair",
    "solve",
    "solver",
    "train",
]

# These load on first use, and with them torch, pandas or HiGHS.
_LAZY = {
    "SB3VecEnv": "baselines.learning.sb3.vec_env",
    "StationPolicy": "baselines.learning.sb3.policy",
    "benchmark": "baselines.evaluation.benchmarking",
    "compare": "baselines.evaluation.comparison",
    "lp_bound": "baselines.paper.relaxation",
    "randomized_plan": "baselines.paper.randomized",
    "train": "baselines.learning.runs.train",
}

_register_old_modules()  # so that the `model.zip` of an earlier release loads


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'baselines' has no attribute {name!r}")
    return _load(f"{_LAZY[name]}:{name}")
