"""The yardsticks: programmes (7) and (8) handed to HiGHS as they stand."""

import highspy
import numpy as np

from femto_gym import Instance
from femto_gym.arrays import Ints


def plain_highs(instance: Instance, *, integral: bool) -> Ints:
    """Build and solve on one thread, to a gap of 1e-6. Returns each user's largest share."""
    stations, users = instance.service_time.shape
    station, user = np.nonzero(instance.permitted)
    links = len(user)
    time = instance.service_time[station, user] / instance.best_time.mean()
    model = highspy.HighsLp()
    model.num_col_, model.num_row_ = links + 1, users + stations
    model.col_cost_ = np.r_[np.zeros(links), 1.0]
    model.col_lower_ = np.zeros(links + 1)
    model.col_upper_ = np.r_[np.full(links, 1.0 if integral else np.inf), np.inf]
    model.row_lower_ = np.r_[np.ones(users), np.full(stations, -np.inf)]
    model.row_upper_ = np.r_[np.ones(users), np.zeros(stations)]
    model.a_matrix_.start_ = np.r_[np.arange(0, 2 * links + 1, 2), 2 * links + stations]
    model.a_matrix_.index_ = np.r_[
        np.c_[user, users + station].ravel(), users + np.arange(stations)
    ]
    model.a_matrix_.value_ = np.r_[np.c_[np.ones(links), time].ravel(), -np.ones(stations)]
    if integral:
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger] * links + [kinds.kContinuous]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 1e-6)
    highs.passModel(model)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {highs.getModelStatus().name}")
    share = np.zeros((stations, users))
    share[station, user] = highs.getSolution().col_value[:-1]
    largest: Ints = share.argmax(axis=0)
    return largest
