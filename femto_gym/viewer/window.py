"""The `human` rendering: pictures in a window."""

from typing import Any


class Window:
    """Opens on the first picture, in matplotlib's backend. Without a display it shows nothing."""

    def __init__(self, fps: Any) -> None:
        self._fps = fps
        self._image: Any = None

    def show(self, pixels: Any) -> None:
        """Replace the picture, and wait for one frame's time."""
        from matplotlib import pyplot

        if self._image is None or not pyplot.fignum_exists(self._image.figure.number):
            height, width, _ = pixels.shape
            figure = pyplot.figure(figsize=(width / 100, height / 100), dpi=100)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._image = axes.imshow(pixels)
        self._image.set_data(pixels)
        if self._image.figure.canvas.required_interactive_framework is not None:
            pyplot.pause(1 / self._fps)

    def close(self) -> None:
        """Close the window, if it is open."""
        if self._image is not None:
            from matplotlib import pyplot

            pyplot.close(self._image.figure)
            self._image = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_image": None}
