"""Cell range expansion, the industry's usual rule."""

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError, check_number
from femto_gym.problem.instance import Assignment, Instance


def range_expansion(instance: Instance, *, bias_db: float = 3.0) -> Assignment:
    """Send every user to its strongest permitted station. Small cells count `bias_db` more."""
    if instance.rx_power_dbm is None:
        raise InputError(
            "this method goes by received power, but the instance has only service times; "
            "use a scenario, --rx-power or --stations"
        )
    power = biased_power(instance.rx_power_dbm, instance.is_macro, bias_db)
    assignment: Assignment = np.where(instance.permitted, power, -np.inf).argmax(axis=0)
    return assignment


def biased_power(power_dbm: Floats, is_macro: Bools, bias_db: float) -> Floats:
    """Add the bias to the small cells' rows. An unheard station gets a very low, finite power."""
    check_number("bias_db", bias_db)
    biased: Floats = np.maximum(power_dbm, -1e9) + bias_db * ~is_macro[:, None]
    return biased
