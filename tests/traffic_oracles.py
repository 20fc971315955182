"""Live traffic straight from its definitions, and traces to try it on."""

import numpy as np
from hypothesis import strategies as st

from femto_gym.radio import Radio
from femto_gym.traffic import Trace

RADIO = Radio(bandwidth_hz=20e6, noise_figure_db=9.0)
NOISE_MW = 10 ** ((-174 + 9) / 10) * 20e6
DISCIPLINES = ["spt", "srpt", "fcfs", "ps"]


def link_rate(trace, station, file, transmitting, shares=1.0):
    power = shares * 10 ** (trace.rx_power_dbm[:, file] / 10)
    carrier = trace.carrier or [0] * trace.n_stations
    others = [k for k in transmitting if k != station and carrier[k] == carrier[station]]
    sinr = power[station] / (NOISE_MW + power[others].sum())
    return 20e6 * min(np.log1p(sinr) / np.log(2), 7.4)


def full_times(trace):
    """(stations, files), with all stations interfering."""
    everyone, files = range(trace.n_stations), range(trace.n_files)
    rates = [[link_rate(trace, k, file, everyone) for file in files] for k in everyone]
    with np.errstate(divide="ignore"):
        return trace.bits / np.array(rates)


def slow_latencies(trace, assignment, traffic, power_db=0.0, link_rate=link_rate):
    """Every rate and every choice is found anew at each event."""
    everyone, times = range(trace.n_stations), trace.arrival_time
    share = np.broadcast_to(10 ** (np.asarray(power_db) / 10), trace.n_files)

    def rate(file, transmitting, sending):
        shares = np.array([sending.get(k, 1.0) for k in everyone])
        shares[assignment[file]] = share[file]
        return link_rate(trace, assignment[file], file, transmitting, shares)

    full = [rate(file, everyone, {}) for file in range(trace.n_files)]
    left, served, finish = {}, {}, np.zeros(trace.n_files)
    now, arrived = times[0], 0
    while arrived < trace.n_files or left:
        while arrived < trace.n_files and times[arrived] <= now:
            left[arrived], arrived = trace.bits[arrived], arrived + 1
        busy, sent = {assignment[file] for file in left}, {}
        transmitting = busy if traffic.interference == "busy" else everyone
        for station in busy:
            own = [file for file in left if assignment[file] == station]
            if traffic.discipline == "srpt" or served.get(station) not in left:
                by_time = traffic.discipline != "fcfs"
                served[station] = min(own, key=lambda f: (by_time * left[f] / full[f], f))
            sent[station] = own if traffic.discipline == "ps" else [served[station]]
        sending = {station: share[own].mean() for station, own in sent.items()}
        speed = {f: rate(f, transmitting, sending) / len(own) for own in sent.values() for f in own}
        coming = times[arrived] if arrived < trace.n_files else np.inf
        needs = {file: left[file] / speed[file] for file in speed}
        step = min([coming - now, *needs.values()])
        now = coming if step == coming - now else now + step
        for file in speed:
            left[file] -= step * speed[file]
            if needs[file] == step:
                finish[file] = now
                del left[file]
    return finish - times


@st.composite
def traces(draw, n_stations=None, most_files=60):
    """With unheard and forbidden links, two carriers, shared instants and equal files."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    stations, files = n_stations or draw(st.integers(1, 5)), draw(st.integers(1, most_files))
    gaps = rng.exponential(draw(st.sampled_from([0.003, 0.05])), files) * (rng.random(files) < 0.8)
    power = rng.uniform(-95, -60, (stations, files))
    power[rng.random(power.shape) < 0.1] = -np.inf
    permitted = rng.random(power.shape) < 0.8
    home = rng.integers(stations, size=files), np.arange(files)
    power[home], permitted[home] = rng.uniform(-80, -50, files), True
    bits = rng.exponential(4e6, files) + 1e3 if draw(st.booleans()) else np.full(files, 4e6)
    carrier = rng.integers(2, size=stations) if draw(st.booleans()) else None
    return Trace(gaps.cumsum(), power, bits, permitted=permitted, carrier=carrier)
