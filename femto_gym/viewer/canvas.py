"""Plots with Pillow. A matplotlib figure takes ten times as long, too long for a frame per step."""

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

from femto_gym.arrays import Floats
from femto_gym.viewer import fonts
from femto_gym.viewer.queues import printable

WIDTH, HEIGHT = 960, 440
_FINE = 2  # Shapes are drawn this much larger and then shrunk, which smooths their edges.

Colour = str | tuple[int, ...]
Range = tuple[float, float]

# The corners of each marker, around a centre and within a radius of about 1.
_POLYGONS: dict[str, list[tuple[float, float]]] = {
    "square": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "triangle": [(0, -1.1), (1.1, 0.9), (-1.1, 0.9)],
}
_STROKES = {"x": [(-1, -1, 1, 1), (-1, 1, 1, -1)], "+": [(-1, 0, 1, 0), (0, -1, 0, 1)]}


@cache
def _font(path: str, size: int) -> Any:
    return ImageFont.truetype(path, size)


@lru_cache(maxsize=4096)
def _lettering(text: str, size: int, bold: bool, upright: bool) -> Image.Image:
    path = fonts.font_for(text := fonts.legible(text)) or fonts.USUAL
    font = _font(fonts.BOLD if bold and path == fonts.USUAL else path, size)
    mask = Image.new("L", (math.ceil(font.getlength(text)) + 1, round(1.25 * size)))
    ImageDraw.Draw(mask).text((0, 0), text, 255, font)
    return mask.rotate(90, expand=True) if upright else mask


class Canvas:
    """A picture with a title, and panels on it. Places are in pixels from the top left."""

    def __init__(self, title: str) -> None:
        self._image = Image.new("RGB", (WIDTH, HEIGHT), "white")
        self._panels: list[Panel] = []
        self._texts: list[tuple[Image.Image, tuple[int, int], Colour]] = []
        size = 14 if len(title) < 115 else max(1600 // len(title), 8)
        self.text(title, WIDTH / 2, 16, size=size)

    def text(
        self,
        text: str,
        x: float,
        y: float,
        align: float = 0.5,
        *,
        size: int = 13,
        colour: Colour = "black",
        bold: bool = False,
        upright: bool = False,
    ) -> int:
        """Write a line over everything else, from `x` on if `align` is 0 and up to it if 1.

        Returns its width.
        """
        mask = _lettering(printable(text), size, bold, upright)
        corner = round(x - align * mask.width), round(y - mask.height / 2)
        self._texts.append((mask, corner, colour))
        return mask.width

    def panel(self, box: tuple[int, int, int, int], x: Range, y: Range) -> "Panel":
        """Add axes in a box (left, top, right, bottom), with `y` from the bottom up."""
        self._panels.append(Panel(self, box, x, y))
        return self._panels[-1]

    def legend(self, entries: Iterable[tuple[str, dict[str, Any]]], x: int, y: int) -> None:
        """Add a row of labels, each after a mark that has these keywords of `Panel.marks`."""
        for label, style in entries:
            sample = self.panel((x, y - 8, x + 16, y + 8), (-1, 1), (-1, 1))
            sample.framed = False
            sample.marks([[0, 0]], **style)
            x += 28 + self.text(label, x + 17, y, 0, size=11)

    def swatches(self, colours: Mapping[str, Any], x: int, y: int, edge: Any = None) -> None:
        """Add a legend of coloured squares."""
        square = {"radius": 5, "edge": edge, "shape": "square"}
        self.legend(((label, square | {"fill": fill}) for label, fill in colours.items()), x, y)

    def image(self) -> Image.Image:
        """The finished picture."""
        image = self._image.copy()
        for panel in self._panels:
            panel.paste(image)
        for mask, corner, colour in self._texts:
            image.paste(colour, corner, mask)
        return image

    def png(self) -> bytes:
        """The picture as a file's content."""
        self.image().save(content := io.BytesIO(), "png")
        return content.getvalue()

    def pixels(self) -> NDArray[np.uint8]:
        """The picture as an array (height, width, 3)."""
        return np.array(self.image())


class Panel:
    """Axes. Places are in the data's units, sizes in pixels, and what sticks out is cut off."""

    def __init__(self, canvas: Canvas, box: tuple[int, int, int, int], x: Range, y: Range) -> None:
        self.framed = True
        self._canvas, self._box, self._x, self._y = canvas, box, x, y
        left, top, right, bottom = box
        self._image = Image.new("RGB", (_FINE * (right - left), _FINE * (bottom - top)), "white")
        self._pen = ImageDraw.Draw(self._image, "RGBA")
        self._ticks: list[tuple[float, float, float, float]] = []

    def _fine(self, points: ArrayLike) -> Floats:
        (left, right), (bottom, top) = self._x, self._y
        share = (np.asarray(points, np.float64) - (left, top)) / (right - left, bottom - top)
        fine: Floats = np.clip(share * self._image.size, -1e6, 1e6)
        return fine

    def place(self, x: float, y: float) -> list[float]:
        """A point's pixels on the canvas."""
        place: list[float] = (self._fine([x, y]) / _FINE + self._box[:2]).tolist()
        return place

    def lines(
        self, paths: ArrayLike, colours: Any, width: float = 1.0, opacity: float = 1.0
    ) -> None:
        """Draw paths (lines, points, 2), with one colour or one for each."""
        if np.size(paths):
            fine = self._fine(paths).reshape(np.shape(paths)[0], -1).tolist()
            for path, colour in zip(fine, _each(colours, len(fine), opacity), strict=True):
                self._pen.line(path, colour, max(round(_FINE * width), 1))

    def dashed(self, start: Range, end: Range) -> None:
        """Draw a dashed black line."""
        count = max(int(np.ptp(self._fine([start, end]), axis=0).max() / (8 * _FINE)), 1)
        shares = (np.arange(count)[:, None] + [0.0, 0.6]) / count
        self.lines(start + shares[..., None] * np.subtract(end, start), "black")

    def marks(
        self,
        points: ArrayLike,
        radius: float,
        fill: Any = None,
        edge: Any = None,
        shape: str = "circle",
    ) -> None:
        """Mark points with a `circle`, `square` or `triangle`, or the edge of an `x` or a `+`."""
        if not np.size(points):
            return
        centres: list[list[float]] = self._fine(points).tolist()
        reach, pen = _FINE * radius, self._pen
        colours = zip(_each(fill, len(centres)), _each(edge, len(centres)), strict=True)
        for (x, y), (inside, rim) in zip(centres, colours, strict=True):
            if shape in _STROKES:
                for a, b, c, d in _STROKES[shape]:
                    stroke = (x + a * reach, y + b * reach, x + c * reach, y + d * reach)
                    pen.line(stroke, rim, 2 * _FINE if radius > 4 else _FINE)
            elif shape in _POLYGONS:
                corners = [(x + a * reach, y + b * reach) for a, b in _POLYGONS[shape]]
                self._polygon(corners, inside, rim)
            else:
                pen.ellipse((x - reach, y - reach, x + reach, y + reach), inside, rim, _FINE)

    def wedges(self, points: Floats, azimuth_deg: Floats, radius: float, fill: Any) -> None:
        """Draw a slice that opens from each point towards its azimuth."""
        arcs = np.radians(azimuth_deg[:, None] + (35, 12, -12, -35))
        rims = _FINE * radius * np.stack([np.sin(arcs), -np.cos(arcs)], axis=2)
        for tip, rim, inside in zip(self._fine(points), rims, _each(fill, len(rims)), strict=True):
            self._polygon([tuple(corner) for corner in (tip, *(tip + rim))], inside, "black")

    def _polygon(self, corners: list[tuple[float, float]], inside: Any, rim: Any) -> None:
        self._pen.polygon(corners, inside)
        if rim is not None:  # Pillow's own wide outline would copy the whole image.
            self._pen.line([*corners, corners[0]], rim, _FINE)

    def bars(self, corners: ArrayLike, colours: Any, parted: bool = False) -> None:
        """Draw bars (bars, 2, 2) from two opposite corners. `parted` leaves a gap at their left."""
        if np.size(corners):
            boxes = np.sort(self._fine(corners), axis=1).reshape(-1, 4)
            if parted:
                boxes[:, 0] += np.minimum(_FINE + 1, (boxes[:, 2] - boxes[:, 0]) / 3)
            for box, colour in zip(boxes.tolist(), _each(colours, len(boxes)), strict=True):
                self._pen.rectangle(box, colour)

    def paint(self, matrix: Floats) -> None:
        """Fill the panel with a matrix of greys, or of red, green and blue, from 0 to 255."""
        cells = Image.fromarray(matrix.astype(np.uint8))
        self._image.paste(cells.resize(self._image.size, Image.Resampling.NEAREST))

    def label(
        self, text: str, x: float, y: float, offset: Range = (8, 12), align: float = 0, **style: Any
    ) -> None:
        """Write a text some pixels to the right of a point and above it."""
        across, down = self.place(x, y)
        self._canvas.text(text, across + offset[0], down - offset[1], align, **style)

    def x_axis(self, title: str, whole: bool = False) -> None:
        """Write round numbers and a title below the panel."""
        left, _, right, bottom = self._box
        for value, text in _round_numbers(self._x, whole):
            across = self.place(value, self._y[0])[0]
            self._ticks.append((across, bottom, across, bottom + 4))
            self._canvas.text(text, across, bottom + 14)
        self._canvas.text(title, (left + right) / 2, bottom + 34)

    def y_axis(
        self, title: str, whole: bool = False, names: Sequence[str] | None = None, most: int = 7
    ) -> None:
        """Write round numbers or `names` for 0, 1 and so on, and a title, left of the panel."""
        left, top, _, bottom = self._box
        widest, size = 0, 12 if names else 13
        numbers = _round_numbers(self._y, whole, most)
        for value, text in numbers if names is None else enumerate(names):
            down = self.place(self._x[0], value)[1]
            self._ticks.append((left - 4, down, left, down))
            widest = max(widest, self._canvas.text(text, left - 7, down, 1, size=size))
        self._canvas.text(title, max(left - widest - 20, 9), (top + bottom) / 2, upright=True)

    def paste(self, image: Image.Image) -> None:
        """Put the panel on its canvas's picture."""
        image.paste(self._image.reduce(_FINE), self._box[:2])
        pen = ImageDraw.Draw(image)
        for tick in self._ticks:
            pen.line(tick, "black")
        if self.framed:
            pen.rectangle(self._box, outline="black")


def rgb(*names: str) -> NDArray[np.int64]:
    """The red, green and blue of each named colour, as an array (colours, 3)."""
    return np.array([ImageColor.getrgb(name) for name in names])


def square_around(*places: Floats) -> tuple[Range, Range]:
    """The ranges of a square map that shows all these arrays of points, with a margin."""
    points = np.vstack([each.reshape(-1, 2) for each in places])
    low, high = points.min(axis=0), points.max(axis=0)
    (x, y), reach = (low + high) / 2, 0.56 * float((high - low).max()) or 1.0
    return (x - reach, x + reach), (y - reach, y + reach)


def _each(colours: Any, count: int, opacity: float = 1.0) -> list[Any]:
    """A colour for each shape, from one name or from rows of red, green and blue."""
    if colours is None or isinstance(colours, str):
        return [colours] * count
    rows = np.broadcast_to(colours, (count, 3)).astype(int).tolist()
    return [(*row, round(255 * opacity)) for row in rows]


def _round_numbers(limits: Range, whole: bool, most: int = 7) -> list[tuple[float, str]]:
    """Up to `most` multiples of 1, 2 or 5 times a power of ten, with their texts."""
    low, high = sorted(limits)
    least = (high - low) / (most - 0.5)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= least)
    step = max(step, 1.0) if whole else step
    values = [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
    digits = 8 if 1e-4 <= step < 1e7 else 3
    return [(value, re.sub("^-", "−", f"{value:.{digits}g}")) for value in values]
