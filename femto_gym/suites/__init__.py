"""Fixed instances with proven optima. Their matrices are stored, so no library can change them."""

from femto_gym.suites.suite import SUITES, Optima, Suite, load_suite

__all__ = ["SUITES", "Optima", "Suite", "load_suite"]
