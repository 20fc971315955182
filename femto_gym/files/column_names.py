"""What the column names of drive tests and cell lists say, however their makers spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from femto_gym.files.tables.cells import split_name

# Ranks among the columns that name a cell. A neighbour is usually known by its PCI alone.
PHYSICAL, UNSPECIFIC, GLOBAL, MAST, ADDRESS = range(5)
# Ranks among other things. An everyday word may also be part of a station's name: "Battery Park".
TECHNICAL, EVERYDAY = range(2)
# Ranks among carriers.
CHANNEL, FREQUENCY, BAND = range(3)
# Ranks among signals.
REFERENCE, LEVEL, WIDEBAND, VAGUE, GAIN = range(5)

# Each role's words, best first. A name with words of several roles has the first role.
_ROLES = {
    "other": (
        "rsrq sinr snr rssnr snir cinr cqi ecno ecio rxqual bler noise interference txpower eirp",
        "qual quality sir ber mcs asu bars throughput thp rate bitrate erp headroom phr distance "
        "speed latency ping rtt jitter temperature battery bandwidth bearing azimuth tilt",
    ),
    "signal": (
        "rsrp rscp",
        "rxlev rss rxpower",
        "rssi",
        "level signal power strength dbm value",
        "gain pathloss loss",
    ),
    "carrier": (
        "earfcn arfcn uarfcn xarfcn bcch channel chan",
        "frequency freq frequence frequenz frecuencia frequenza",
        "band carrier bande banda",
    ),
    "operator": ("operator plmn mnc provider",),
    "cell": (
        "pci pcid psc bsic bssid",
        "cell station bs ap",
        "cellid cid ci eci nci cgi ecgi ncgi",
        "site enb enodeb gnb gnodeb",
        "mac ssid gateway beacon",
    ),
}
_RANKS = {
    role: {word: rank for rank, words in enumerate(ranked) for word in words.split()}
    for role, ranked in _ROLES.items()
}
_GENERATIONS = {"gsm": "2G", "gprs": "2G", "edge": "2G", "umts": "3G", "wcdma": "3G", "lte": "4G"}
_GENERATIONS |= {"hsdpa": "3G", "hsupa": "3G", "hspa": "3G", "nr": "5G"}
_SERVING = {"serving", "serv", "srv", "svc", "sc", "s", "p", "primary", "main", "current"}
_NEIGHBOUR = {"n", "nb", "nc", "nbr", "ngh", "neigh", "adj", "adjacent", "detected", "monitored"}
_NEIGHBOUR |= {"neighbor", "neighbors", "neighbour", "neighbours"}
# With these, a signal belongs to whichever cell holds that place at the moment.
_SLOTS = {"serving", "strongest", "neighbor", "neighbors", "neighbour", "neighbours"}
STATISTICS = frozenset({"best", "max", "min", "avg", "mean", "median"})
_PLACES = _SLOTS | STATISTICS | {"secondary", "top", "second", "third"}
_FILLERS = {"id", "identity", "identifier", "name", "index", "number", "num", "no", "address", "rx"}
_FILLERS |= {"received", "ss", "ssb", "dl", "base", "db", "of", "cpich", "center", "centre", "mhz"}
_PARTS = {"phys", "phy", "physical", "tx", "ul", "pwr", "path", "lev", "wifi", "raw"}
_WITHOUT_SLOT = _FILLERS.union(_GENERATIONS, *_RANKS.values())
_KNOWN = _WITHOUT_SLOT | _SERVING | _NEIGHBOUR | _PLACES | _PARTS
_PHRASES = {
    r"(phys?|physical)( layer)?( cell)? (cellid|id|identity|identifier)|scrambling code": "pci",
    r"cell (id|identity|identifier)": "cellid",
    r"(tx|transmit\w*|transmission|ul|uplink|pusch|pucch|prach) (power|pwr|level)": "txpower",
    r"(rx|received) (power|pwr)": "rxpower",
    r"(rx lev|rx level|rxlev)( sub| full)?": "rxlev",
    r"inst(ant|antaneous)? rsrp": "rsrp",
    r"ec (no|io|n 0|i 0)": "ecno",
    r"path loss": "pathloss",
    r"packet loss": "bler",
    r"(band|channel) width": "bandwidth",
    **{"2 g": "gsm", "3 g": "umts", "4 g": "lte", "5 g": "nr"},
}


class Meaning(NamedTuple):
    """`"LTE Neighbour RSRP 2 (dBm)"` is a signal of 4G, with the words {neighbour} and number 2.

    Attributes:
        role: `signal`, `cell`, `carrier`, `operator`, `other` (known to be none of these), or "".
        rank: Lower is better, among columns of one role.
        words, numbers: The rest of the name, which tells one slot of an export from another.
    """

    role: str
    rank: int
    generation: str
    words: frozenset[str]
    numbers: tuple[int, ...]

    @property
    def slot(self) -> tuple[frozenset[str], tuple[int, ...]]:
        """The slot, with one word for all neighbours and none for the serving cell."""
        words = {"n" if word in _NEIGHBOUR else word for word in self.words - _SERVING}
        return frozenset(words), self.numbers

    @property
    def bare(self) -> bool:
        """Whether the name has no slot but perhaps the serving cell's."""
        return not any(self.slot)

    @property
    def of_neighbour(self) -> bool:
        """Whether the name says that its slot is a neighbour's, or one of a ranking."""
        return bool(self.slot[0] & (_PLACES | {"n"}))

    @property
    def is_place(self) -> bool:
        """Whether the name is that of a place in a ranking, which cells take in turn."""
        # "Main hall" and "top floor" may well be access points.
        alone = bool(self.words) and self.words <= _PLACES | _NEIGHBOUR | _SERVING
        if self.role == "signal":
            return alone or bool(self.words & (_SLOTS | STATISTICS))
        return alone and bool(self.words & _SLOTS)


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    """What a column's name says."""
    typed = split_name(_unaccented(name).replace(".dbm", ".level"))[0]  # as in `cells.1.dbm`
    text = " ".join(part for word in typed for part in _unglued(word) or (word,))
    for phrase, word in _PHRASES.items():
        text = re.sub(rf"\b({phrase})\b", word, text)
    words = text.split()
    role = next((role for role in _RANKS if _RANKS[role].keys() & words), "")
    ranks = [_RANKS[role][word] for word in words if role and word in _RANKS[role]]
    if role == "cell" and len(set(ranks)) > 1:  # "cell" adds nothing to "PCI" or "eNB".
        ranks = [rank for rank in ranks if rank != UNSPECIFIC]
    rest = [word for word in words if word not in _WITHOUT_SLOT]
    generation = next((_GENERATIONS[word] for word in words if word in _GENERATIONS), "")
    numbers = tuple(int(word[:18]) for word in rest if word.isdecimal())
    others = frozenset(word for word in rest if not word.isdecimal())
    return Meaning(role, min(ranks, default=0), generation, others, numbers)


@lru_cache(maxsize=4096)
def joined_words(name: str) -> str:
    """A name in lower case, without its unit and anything between its words."""
    return "".join(split_name(_unaccented(name))[0])


def _unaccented(name: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))


@lru_cache(maxsize=4096)
def _unglued(word: str) -> tuple[str, ...]:
    """The fewest known words that make up a word such as `nrxlev`, or none."""
    if word in _KNOWN:
        return (word,)
    splits = [
        (word[:cut], *rest)
        for cut in range(min(len(word) - 1, 12), 0, -1)
        if len(word) < 40 and word[:cut] in _KNOWN and (rest := _unglued(word[cut:]))
    ]
    return min(splits, key=len, default=())
