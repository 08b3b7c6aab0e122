"""A figure as pictures for a page: whole for a desk and for paper, and panel by panel for a phone."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from leakloc.reports.common.figures import DOTS_PER_INCH, DRAWING

_PHONE_IN = 3.9  # a panel of this width fills a phone's screen at its true size
_MAX_PANEL_IN = 4.6  # shrunk from more than this, the lettering is too small to read
_MAX_SCREEN_PX_PER_INCH = 120
_MARGIN_DOTS = 4


@dataclass(frozen=True)
class Picture:
    address: str
    width_px: int  # on a screen, at most


@dataclass(frozen=True)
class Pictures:
    whole: Picture
    keys: list[tuple[Picture | None, str]]  # the legend's entries, and its headings without a picture
    panels: list[Picture]


def whole_picture(figure: Figure) -> Picture:
    return _picture(_drawn(figure))


def chart_pictures(figure: Figure) -> Pictures:
    """Return the figure's pictures. Panels are cut from the one drawing, unless they are too wide for a phone."""
    with DRAWING:
        image = _drawn(figure)
        whole, keys, boxes = _picture(image), _keys(figure, image), _panel_boxes(figure)
        if max((box.width for box in boxes), default=0) > _MAX_PANEL_IN * DOTS_PER_INCH:
            image, boxes = _narrowed(figure)
    return Pictures(whole, keys, [_picture(_cut(image, box)) for box in boxes])


def _drawn(figure: Figure) -> Image.Image:
    with DRAWING:
        figure.set_dpi(DOTS_PER_INCH)
        canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _narrowed(figure: Figure) -> tuple[Image.Image, list[Bbox]]:
    width_in, height_in = figure.get_size_inches()
    grid = figure.axes[0].get_gridspec()
    shares = np.array(grid.get_width_ratios() if grid else [1], dtype=float)
    figure.set_size_inches(_PHONE_IN * shares.sum() / shares.max(), height_in)
    try:
        for legend in figure.legends:
            legend.set_visible(False)
        return _drawn(figure), _panel_boxes(figure)
    finally:
        figure.set_size_inches(width_in, height_in)
        for legend in figure.legends:
            legend.set_visible(True)


def _panel_boxes(figure: Figure) -> list[Bbox]:
    return [box.padded(_MARGIN_DOTS) for axes in figure.axes if (box := axes.get_tightbbox())]


def _keys(figure: Figure, image: Image.Image) -> list[tuple[Picture | None, str]]:
    keys: list[tuple[Picture | None, str]] = []
    for legend in figure.legends:
        if heading := legend.get_title().get_text():
            keys.append((None, heading))
        for text in legend.get_texts():
            words, em = text.get_window_extent(), float(text.get_fontsize()) * DOTS_PER_INCH / 72
            right, middle = words.x0 - legend.handletextpad * em, (words.y0 + words.y1) / 2
            box = Bbox([[right - legend.handlelength * em, middle - 0.7 * em], [right, middle + 0.7 * em]])
            keys.append((_picture(_cut(image, box)), text.get_text()))
    return keys


def _cut(image: Image.Image, box: Bbox) -> Image.Image:
    left, bottom, right, top = np.clip(np.round(box.extents).astype(int), 0, image.size * 2).tolist()
    return image.crop(
        (left, image.height - top, max(right, left + 1), max(image.height - bottom, image.height - top + 1))
    )


def _picture(image: Image.Image) -> Picture:
    """Return the image with a palette, in which it takes a third of the room."""
    reduced, buffer = image.quantize(method=Image.Quantize.FASTOCTREE), io.BytesIO()
    palette = np.array(reduced.getpalette(), dtype=np.uint8).reshape(-1, 3)
    palette[(palette >= 250).all(axis=1)] = 255  # or the background is a shade off the page's
    reduced.putpalette(palette.tobytes())
    reduced.save(buffer, format="png")
    address = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return Picture(address, round(image.width / DOTS_PER_INCH * _MAX_SCREEN_PX_PER_INCH))
