"""A network map as a Matplotlib figure: for notebooks, and for the printed page."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from leakloc.arrays import Floats
from leakloc.messages import number
from leakloc.reports.common.figures import GREY, INK, WIDTH_IN, new_figure, shortened
from leakloc.reports.common.label_room import LabelRoom
from leakloc.reports.common.map_layers import PLAIN_LINK, MapLayers, Marker

_SYMBOLS = {"circle": "o", "square": "s", "triangle": "^", "diamond": "D", "target": "o"}
_POINTS_PER_PIXEL = 0.65
_HALO = [withStroke(linewidth=2.5, foreground="white")]
_MAX_LABELS = 25
_MAX_TAGS = 60
_STREET_COLOUR = "#66737f"
_NUMBER = {"fontsize": 7.5, "color": "white", "bbox": {"boxstyle": "round,pad=0.2", "color": INK}}


def draw_map(drawing: MapLayers) -> Figure:
    """Return a figure of the whole network, with a close-up beside it if the part in focus is too small."""
    whole, focus = drawing.box(), drawing.box(drawing.focus_links)
    width, height = np.maximum(np.ptp(whole, axis=0), 1e-9)
    if np.ptp(focus, axis=0).max() < 0.6 * max(width, height):
        figure, (overview, close_up) = new_figure(1, 2, height_in=5.6, width_ratios=(2, 3))
        _draw(close_up, drawing, focus)
        _label_links(close_up, drawing, focus, _label_places(close_up, drawing, focus))
        close_up.spines[:].set(visible=True, color=GREY)
        _draw(overview, drawing, whole, size=0.65)
        _tag_markers(overview, drawing, *_room(overview, drawing, whole))
        corner, (across, up) = focus[0], np.ptp(focus, axis=0)
        overview.add_patch(Rectangle(tuple(corner), across, up, fill=False, edgecolor=INK, linewidth=0.8, zorder=5))
    else:
        figure, (overview,) = new_figure(height_in=float(np.clip(WIDTH_IN * height / width, 3.0, 5.6)) + 0.9)
        _draw(overview, drawing, whole)
        taken = _label_places(overview, drawing, whole)
        if len(drawing.focus_links) or drawing.link_labels:
            _label_links(overview, drawing, whole, taken)
    _legend(figure, drawing)
    return figure


def _draw(axes: Axes, drawing: MapLayers, box: Floats, *, size: float = 1.0) -> None:
    positions = drawing.positions
    axes.add_collection(LineCollection(positions.lines, colors=PLAIN_LINK, linewidths=0.8 * size), autolim=False)
    if drawing.links:
        classes = drawing.links.classes
        for index, (colour, width) in enumerate(zip(classes.colours, drawing.link_widths, strict=True)):
            lines = [positions.lines[link] for link in np.flatnonzero(classes.of_element == index)]
            width_pt = width * _POINTS_PER_PIXEL * size
            axes.add_collection(LineCollection(lines, colors=colour, linewidths=width_pt, capstyle="round"), False)
    if drawing.nodes:
        classes = drawing.nodes.classes
        shown = np.flatnonzero(classes.of_element >= 0)
        colours = [classes.colours[index] for index in classes.of_element[shown]]
        area = float(np.clip(9000 / max(len(shown), 1), 3, 45)) * size
        axes.scatter(positions.nodes[shown, 0], positions.nodes[shown, 1], s=area, c=colours, linewidths=0, zorder=3)
    for marker, (x, y) in drawing.symbols:
        if size == 1 or not marker.small:  # they would bury the zone in an overview
            axes.plot(x, y, zorder=4, scalex=False, scaley=False, **_symbol(marker, size))
    margin = 0.04 * np.ptp(box, axis=0).max() or 1.0
    axes.dataLim.set_points(np.array([box[0] - margin, box[1] + margin]))
    axes.margins(0)
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    if positions.to_scale:
        _scale_bar(axes, float(np.ptp(box, axis=0).max()))


def _symbol(marker: Marker, size: float = 1.0) -> dict[str, Any]:
    ring = marker.shape == "target"
    return {
        "linestyle": "none",
        "marker": _SYMBOLS[marker.shape],
        "markersize": (14 if ring else 4.5 if marker.small else 7.5) * size,
        "markerfacecolor": "none" if ring else marker.colour,
        "markeredgecolor": marker.colour if ring else "white",
        "markeredgewidth": (2.2 if ring else 0.8) * size,
    }


def _room(axes: Axes, drawing: MapLayers, box: Floats) -> tuple[LabelRoom, float]:
    """Return the room for labels that the zone and the symbols leave, and the map's units to a point."""
    size_pt = np.array(axes.get_position(original=True).size) * axes.figure.bbox.size / axes.figure.dpi * 72
    per_point = float((np.ptp(box, axis=0) / size_pt).max()) or 1.0
    lines = [drawing.positions.lines[link] / per_point for link in drawing.kept_clear]
    symbols = [at / per_point for _, at in drawing.symbols]
    return LabelRoom(box.mean(axis=0) / per_point, size_pt, lines, symbols), per_point


def _label_places(axes: Axes, drawing: MapLayers, box: Floats) -> list[tuple[Floats, float]]:
    """Name the markers and number the stretches, clear of the zone. Return the middle and the radius of each label."""
    room, per_point = _room(axes, drawing, box)
    labels = [(one.name, at, one) for one, at in drawing.symbols if one.labelled]
    numbers = [(one.label, drawing.stretch_middle(one), None) for one in drawing.stretches[: 2 * _MAX_LABELS]]
    taken = []
    for text, at, marker in (*labels, *numbers):
        half_pt = np.array([3.0 + 2.7 * len(text), 6.0])
        if (found := room.take(at / per_point, half_pt, 9.0 if marker else 3.0, at_any_cost=bool(marker))) is None:
            continue
        offset_pt, is_far = found
        style: dict[str, Any] = {"fontsize": 9, "color": marker.colour, "path_effects": _HALO} if marker else _NUMBER
        leader = {"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkB": 8 if marker else 0} if is_far else None
        style = style | {"weight": "bold", "ha": "center", "va": "center", "zorder": 7, "in_layout": False}
        axes.annotate(text, tuple(at), tuple(offset_pt), textcoords="offset points", arrowprops=leader, **style)
        taken.append((at + offset_pt * per_point, half_pt[0] * per_point))
    taken += _tag_markers(axes, drawing, room, per_point)
    return [] if drawing.link_labels else taken


def _tag_markers(axes: Axes, drawing: MapLayers, room: LabelRoom, per_point: float) -> list[tuple[Floats, float]]:
    """Name the loggers that have room beside them. Return the middle and the radius of each name."""
    style: dict[str, Any] = {"fontsize": 7.5, "color": INK, "path_effects": _HALO, "ha": "center", "va": "center"}
    style |= {"textcoords": "offset points", "zorder": 6, "in_layout": False}
    taken = []
    for marker, at in [(one, at) for one, at in drawing.symbols if one.tag and not one.labelled][:_MAX_TAGS]:
        name = shortened(marker.tag, 14)
        half_pt = np.array([1.0 + 2.3 * len(name), 4.0])
        if found := room.take(at / per_point, half_pt, 6.0, at_any_cost=False):
            leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5} if found[1] else None
            axes.annotate(name, tuple(at), tuple(found[0]), arrowprops=leader, **style)
            taken.append((at + found[0] * per_point, half_pt[0] * per_point))
    return taken


def _label_links(axes: Axes, drawing: MapLayers, box: Floats, taken: list[tuple[Floats, float]]) -> None:
    """Write the first IDs in focus unless stretches are numbered, and the labels or each street once, given room."""
    positions, extent = drawing.positions, np.ptp(box, axis=0).max()
    named = () if drawing.stretches else drawing.focus_links[:_MAX_LABELS]
    labels = [(link, drawing.network.link_ids[link], INK) for link in named]
    if drawing.link_labels:
        longest = np.argsort(-drawing.network.length_m, kind="stable")[:400]
        labels += [(link, drawing.link_labels[link][:32], INK) for link in longest]
    elif drawing.link_names is not None:
        off_centre = np.abs(np.array([line[0] + line[-1] for line in positions.lines]) / 2 - box.mean(axis=0))
        inside = np.flatnonzero((off_centre < 0.45 * np.ptp(box, axis=0)).all(axis=1))
        nearest = inside[np.argsort(np.hypot(*off_centre[inside].T), kind="stable")][:400]
        labels += [(link, drawing.link_names[link][:32], _STREET_COLOUR) for link in nearest]
    written = [""]
    for link, text, colour in labels:
        middle, reach = positions.middle(link), 0.0055 * extent * len(text)
        if (
            text in ([""] if drawing.link_labels else written)
            or len(written) > 2 * _MAX_LABELS
            or any(np.hypot(*(middle - at)) < reach + room for at, room in taken)
        ):
            continue
        written.append(text)
        taken.append((middle, reach))
        across, up = positions.lines[link][-1] - positions.lines[link][0]
        angle = (np.arctan2(up, across) + np.pi / 2) % np.pi - np.pi / 2
        style: dict[str, Any] = {
            "fontsize": 7.5,
            "color": colour,
            "path_effects": _HALO,
            "zorder": 6,
            "in_layout": False,
        }
        style |= {"ha": "center", "va": "center", "rotation": np.degrees(angle), "textcoords": "offset points"}
        axes.annotate(text, tuple(middle), (-8 * np.sin(angle), 8 * np.cos(angle)), **style)


def _scale_bar(axes: Axes, extent_m: float) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    power = 10 ** np.floor(np.log10(extent_m / 4))
    length_m = max(step * power for step in (1, 2, 5) if step * power <= extent_m / 4 * 1.001)
    label = f"{number(length_m / 1000, 'g')} km" if length_m >= 1000 else f"{number(length_m, 'g')} m"
    style: dict[str, Any] = {"frameon": False, "color": INK, "label_top": True, "fontproperties": {"size": 8}}
    style |= {"bbox_to_anchor": (0, 0), "bbox_transform": axes.transAxes}  # under the map, where it covers nothing
    axes.add_artist(AnchoredSizeBar(axes.transData, length_m, label, "upper left", **style)).set_clip_on(False)


def _legend(figure: Figure, drawing: MapLayers) -> None:
    """Add a column or two for each colouring, under its heading, and then the markers."""
    groups = []
    if drawing.links:
        classes = drawing.links.classes
        strokes = zip(classes.labels, classes.colours, drawing.link_widths * _POINTS_PER_PIXEL, strict=True)
        groups.append((drawing.links.heading, [Line2D([], [], label=t, color=c, lw=w) for t, c, w in strokes]))
    if drawing.nodes:
        dots = zip(drawing.nodes.classes.labels, drawing.nodes.classes.colours, strict=True)
        groups.append((drawing.nodes.heading, [Line2D([], [], label=t, color=c, marker="o", ls="") for t, c in dots]))
    groups.append(("", [Line2D([], [], label=one.legend, **_symbol(one, 0.85)) for one in drawing.marker_legend]))
    groups = [(heading, handles) for heading, handles in groups if handles]
    sides = ("left", "center", "right") if len(groups) == 3 else ("left", "right")
    for (heading, handles), side in zip(groups, sides, strict=False):
        legend = figure.legend(  # type: ignore[call-overload]  # the stubs want `loc` as a literal
            handles=handles,
            title=heading,
            loc=f"outside lower {side}",
            ncols=min(2 if len(groups) == 3 else 3, -(-len(handles) // 2)),
            frameon=False,
            fontsize=8,
            title_fontproperties={"size": 8.5, "weight": "bold"},
        )
        legend.set_alignment("left")
