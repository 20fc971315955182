"""One made-up drive as a phone may log it, and what tests ask of its reading."""

import re
import shlex

import pandas as pd

# Cell 11 falls and cell 12 rises. They cross at 10 s, and the phone changes late, at 14 s.
DRIVE = [(t, {11: -70 - t, 12: -90 + t}, 11 if t < 14 else 12) for t in range(21)]


def long_log(name, says):
    rows = [(t, c, dbm, says(c, own)) for t, heard, own in DRIVE for c, dbm in heard.items()]
    return pd.DataFrame(rows, columns=["time", "cell_id", "rsrp", name])


def slots_log(*names):
    rows = [(t, own, heard[own], 23 - own, heard[23 - own]) for t, heard, own in DRIVE]
    return pd.DataFrame(rows, columns=["time", *names])


def serving_names(signals):
    return [re.sub(r"\D", "", signals.station_names[cell]) for cell in signals.serving[:, 0]]


def advice(error, option):
    words = shlex.split(re.sub(r"[,.](?= |$)", "", str(error.value)))
    return [words[at + 1] for at, word in enumerate(words) if word == option]
