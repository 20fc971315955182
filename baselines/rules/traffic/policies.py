"""Each tuned rule, under its method's name, as a function from an environment to a policy."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from baselines.rules.traffic.tuned import RULES, tuned_rule


def __getattr__(method: str) -> Callable[..., Callable[[Any], int]]:
    if method not in RULES:
        raise AttributeError(f"module {__name__!r} has no attribute {method!r}")

    @wraps(RULES[method])  # Its signature tells the options.
    def policy(env: Any, **options: Any) -> Callable[[Any], int]:
        rule = tuned_rule(env.batch, method, **options)
        return lambda observation: int(rule()[0])

    return policy
