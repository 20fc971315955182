"""A cell's downlink frequency in MHz, from its channel number or the name of its band."""

import math
import re

# By LTE band (3GPP TS 36.101): its lowest downlink frequency, its first EARFCN, and its width.
_LTE = {
    **{1: (2110, 0, 60), 2: (1930, 600, 60), 3: (1805, 1200, 75), 4: (2110, 1950, 45)},
    **{5: (869, 2400, 25), 6: (875, 2650, 10), 7: (2620, 2750, 70), 8: (925, 3450, 35)},
    **{9: (1844.9, 3800, 35), 10: (2110, 4150, 60), 11: (1475.9, 4750, 20), 12: (729, 5010, 17)},
    **{13: (746, 5180, 10), 14: (758, 5280, 10), 17: (734, 5730, 12), 18: (860, 5850, 15)},
    **{19: (875, 6000, 15), 20: (791, 6150, 30), 21: (1495.9, 6450, 15), 22: (3510, 6600, 80)},
    **{23: (2180, 7500, 20), 24: (1525, 7700, 34), 25: (1930, 8040, 65), 26: (859, 8690, 35)},
    **{27: (852, 9040, 17), 28: (758, 9210, 45), 29: (717, 9660, 11), 30: (2350, 9770, 10)},
    **{31: (462.5, 9870, 5), 32: (1452, 9920, 44), 33: (1900, 36000, 20), 34: (2010, 36200, 15)},
    **{35: (1850, 36350, 60), 36: (1930, 36950, 60), 37: (1910, 37550, 20), 38: (2570, 37750, 50)},
    **{39: (1880, 38250, 40), 40: (2300, 38650, 100), 41: (2496, 39650, 194)},
    **{42: (3400, 41590, 200), 43: (3600, 43590, 200), 44: (703, 45590, 100)},
    **{45: (1447, 46590, 20), 46: (5150, 46790, 775), 47: (5855, 54540, 70)},
    **{48: (3550, 55240, 150), 49: (3550, 56740, 150), 50: (1432, 58240, 85), 51: (1427, 59090, 5)},
    **{52: (3300, 59140, 100), 53: (2483.5, 60140, 11.5), 54: (1670, 60255, 5)},
    **{65: (2110, 65536, 90), 66: (2110, 66436, 90), 67: (738, 67336, 20), 68: (753, 67536, 30)},
    **{69: (2570, 67836, 50), 70: (1995, 68336, 25), 71: (617, 68586, 35), 72: (461, 68936, 5)},
    **{73: (460, 68986, 5), 74: (1475, 69036, 43), 75: (1432, 69466, 85), 76: (1427, 70316, 5)},
    **{85: (728, 70366, 18), 87: (420, 70546, 5), 88: (422, 70596, 5), 103: (757, 70646, 1)},
    **{106: (935, 70656, 5)},
}
# The middle of each band. NR shares the numbers of LTE, and adds these.
_BANDS = {band: low + width / 2 for band, (low, _, width) in _LTE.items()}
_BANDS |= {77: 3750, 78: 3550, 79: 4700, 90: 2593, 91: 1429.5, 92: 1474.5, 93: 1429.5, 94: 1474.5}
_BANDS |= {96: 6525, 100: 922.2, 101: 1905, 102: 6175, 104: 6775, 105: 632, 257: 28_000}
_BANDS |= {258: 25_875, 259: 41_500, 260: 38_500, 261: 27_925, 262: 47_700, 263: 64_000}

# For ranges of channel numbers: the first, the last, the first one's MHz, and the step.
_RASTERS = {
    "2G": (
        (0, 124, 935, 0.2),
        (128, 251, 869.2, 0.2),
        (512, 885, 1805.2, 0.2),
        (955, 1023, 921.2, 0.2),
    ),
    "3G": (
        *((1162, 1513, 1807.4, 0.2), (1537, 1738, 2112.4, 0.2), (2937, 3088, 927.4, 0.2)),
        *((4357, 4458, 871.4, 0.2), (9662, 9938, 1932.4, 0.2), (10562, 10838, 2112.4, 0.2)),
    ),
    "4G": tuple((first, first + 10 * width - 1, low, 0.1) for low, first, width in _LTE.values()),
    "5G": (
        *((120_000, 599_999, 600, 0.005), (600_000, 2_016_666, 3000, 0.015)),
        (2_016_667, 3_279_165, 24_250.08, 0.06),
    ),
    "Wi-Fi": ((1, 13, 2412, 5), (32, 177, 5160, 5)),
}
_PER_UNIT = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
_LAST_EARFCN, _UPLINK_EARFCNS = 262_143, (131_072, 135_000)
LOWEST_MHZ, HIGHEST_MHZ = 300.0, 100_000.0


def of_channel(number: float, generation: str) -> float:
    """NaN if that is no channel. Only NR's numbers are large enough to need no generation."""
    uplink = _UPLINK_EARFCNS[0] <= number <= _UPLINK_EARFCNS[1]
    if number > _LAST_EARFCN or not (generation or uplink):
        generation = "5G"
    for first, last, lowest, step in _RASTERS.get(generation, ()):
        if first <= number <= last:
            return float(lowest + step * (number - first))
    return math.nan


def of_frequency(number: float, unit: str) -> float:
    """NaN if no radio has it. A number without a unit has the one that makes it plausible."""
    factors = [_PER_UNIT[unit]] if unit in _PER_UNIT else _PER_UNIT.values()
    return next((number * f for f in factors if LOWEST_MHZ <= number * f <= HIGHEST_MHZ), math.nan)


def of_band(name: str) -> float:
    """From `800`, `LTE1800`, `2.4 GHz`, `B20`, `n78` or `20`. NaN for any other name."""
    text = name.lower().replace(",", ".")
    if stated := re.search(r"(\d+(?:\.\d+)?) ?([mg]hz)", text):
        return of_frequency(float(stated[1]), stated[2])
    numbers = list(map(float, re.findall(r"\d+(?:\.\d+)?", re.sub(r"\b[2-5]g\b", "", text))))
    if nominal := [each for each in numbers if each >= 400 or each % 1]:
        return of_frequency(nominal[0], "") if len(nominal) == 1 else math.nan
    is_band = re.fullmatch(r"(lte|nr|e-?utra|[45]g)?[ _-]*(b|n|band)?[ _-]*\d+", text)
    return float(_BANDS.get(int(numbers[0]), math.nan)) if is_band and numbers else math.nan
