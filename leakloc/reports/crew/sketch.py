"""The map of one zone as a few paths and labels, which `crew.html` draws as SVG. A unit is a pixel of a phone."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats
from leakloc.messages import number
from leakloc.reports.common.label_room import LabelRoom
from leakloc.reports.common.positions import Positions, middle_of
from leakloc.reports.common.routes import Routes

WIDTH = 400
_HEIGHTS = (260, 420)
_MARGIN = 34
_LEAST_SPAN_M = 260.0  # takes in the streets around a short stretch
_BEYOND = 0.6  # share of the frame drawn on each side of it, since paper's frame is wider than a phone's
_LETTER = 5.8
_MAX_STREETS, _MAX_NAMED_ENDS = 30, 16


@dataclass(frozen=True)
class Label:
    text: str
    x: int
    y: int
    degrees: int = 0


@dataclass(frozen=True)
class Drawn:
    """One stretch."""

    path: str
    start: list[int]
    number: Label | None  # None if it is out of the frame
    leader: str  # the path from the number to the stretch


@dataclass(frozen=True)
class Sketch:
    height: int
    pipes: str
    stretches: list[Drawn]
    fittings: list[tuple[str, list[int]]]  # the kind and the place of each
    names: list[Label]
    scale: tuple[int, str] | None  # a bar's length, and what it stands for
    has_north: bool
    remark: str


def sketch(routes: Routes, leak: int, framed: int, positions: Positions, streets: Sequence[str]) -> Sketch:
    """Return the map of a leak's stretches, framed on the first `framed` of them."""
    stretches = routes.by_leak[leak]
    links = [list(dict.fromkeys([*one.route, *one.pipes])) for one in stretches]
    size, middle, zoom = _frame(positions, [link for own in links[:framed] for link in own])

    def on_sheet(points: Floats) -> Floats:
        return np.asarray((points - middle) * (zoom, -zoom) + size / 2)

    lines = [on_sheet(line) for line in positions.lines]
    low, high = -_BEYOND * size, (1 + _BEYOND) * size
    seen = [link for link, line in enumerate(lines) if ((line.max(axis=0) > low) & (line.min(axis=0) < high)).all()]
    zone = [lines[link] for own in links for link in own]
    nodes = on_sheet(positions.nodes)
    fittings = [
        (one.kind, middle_of(lines[one.link or 0]) if one.node is None else nodes[one.node])
        for one in routes.fittings[leak]
    ]
    room, drawn = LabelRoom(size / 2, size, zone, [at for _, at in fittings]), []
    for rank, (stretch, own) in enumerate(zip(stretches, links, strict=True), start=1):
        turns = zip(stretch.route, stretch.nodes, strict=False)
        way = [lines[link][:: 1 if routes.network.from_node[link] == node else -1] for link, node in turns]
        at, text = middle_of(np.vstack(way)), routes.label(leak, rank)
        found = room.take(at, np.array([5 + 3.6 * len(text), 8.5]), 4.0, at_any_cost=rank <= framed)
        label = found and Label(text, *_whole(at + found[0]))
        leader = _path([np.array([at, at + found[0]])]) if found else ""
        drawn.append(Drawn(_path(lines[link] for link in own), _whole(nodes[stretch.start]), label, leader))
    names = list(_end_names(routes, leak, nodes, room))
    taken = [*map(_dotted, zone), *(_extent(one) for one in (*names, *(one.number for one in drawn)) if one)]
    names += _street_names({link: lines[link] for link in seen}, streets, np.vstack(taken), size)
    return Sketch(
        height=int(size[1]),
        pipes=_path(lines[link] for link in seen),
        stretches=drawn,
        fittings=[(kind, _whole(at)) for kind, at in fittings],
        names=names,
        scale=_scale(zoom) if positions.to_scale else None,
        has_north=positions.mercator is not None,
        remark=positions.remark,
    )


def _frame(positions: Positions, links: Sequence[int]) -> tuple[Floats, Floats, float]:
    """Return the frame's size, the place at its middle, and its units to one of the network's."""
    points, whole = np.vstack([positions.lines[link] for link in links]), np.ptp(positions.nodes, axis=0).max()
    least = min(_LEAST_SPAN_M, whole) if positions.to_scale else 3 * whole / len(positions.nodes) ** 0.5
    span = np.maximum(np.ptp(points, axis=0), least or 1.0)
    size = np.array([WIDTH, round(float(np.clip(WIDTH * span[1] / span[0], *_HEIGHTS)))], dtype=float)
    return size, (points.min(axis=0) + points.max(axis=0)) / 2, float(((size - 2 * _MARGIN) / span).min())


def _whole(point: Floats) -> list[int]:
    return [round(value) for value in point.tolist()]


def _path(lines: Iterable[Floats]) -> str:
    """Return the lines as an SVG path, without the points that coincide at this scale."""
    paths = []
    for line in lines:
        points = np.rint(line).astype(int)
        steps = np.diff(points, axis=0)
        moves = steps[steps.any(axis=1)].ravel().tolist() or [0, 0]
        paths.append(f"M{points[0, 0]} {points[0, 1]}l{' '.join(map(str, moves))}")
    return "".join(dict.fromkeys(paths))


def _end_names(routes: Routes, leak: int, nodes: Floats, room: LabelRoom) -> Iterator[Label]:
    """Yield the IDs of the first ends that no other street marks."""
    ends = [
        node
        for one in routes.by_leak[leak]
        for node, street in ((one.start, one.start_street), (one.end, one.end_street))
        if not street
    ]
    for node in list(dict.fromkeys(ends))[:_MAX_NAMED_ENDS]:
        text = routes.network.node_ids[node]
        found = room.take(nodes[node], np.array([_LETTER * len(text) / 2, 5.0]), 7.0, at_any_cost=False)
        if found and not found[1]:
            yield Label(text, *_whole(nodes[node] + found[0]))


def _street_names(lines: dict[int, Floats], streets: Sequence[str], taken: Floats, size: Floats) -> Iterator[Label]:
    """Yield each street's name once, beside the longest of its pipes that has room."""
    named: set[str] = set()
    chords = {link: line[-1] - line[0] for link, line in lines.items() if streets[link]}
    for link in sorted(chords, key=lambda link: -np.hypot(*chords[link]))[:600]:
        angle = (np.arctan2(*chords[link][::-1]) + np.pi / 2) % np.pi - np.pi / 2
        for side in (8, -8):
            if streets[link] in named or len(named) == _MAX_STREETS:
                break
            x, y = _whole(middle_of(lines[link]) + side * np.array([np.sin(angle), -np.cos(angle)]))
            label = Label(streets[link][:32], x, y, round(np.degrees(angle)))
            own = _extent(label)
            if ((own > 4) & (own < size - 4)).all() and np.hypot(*(taken[:, None] - own).T).min() > 7:
                named.add(streets[link])
                taken = np.vstack([taken, own, own + (0, 4), own - (0, 4)])  # noqa: RUF005 (arrays)
                yield label


def _extent(label: Label) -> Floats:
    angle = np.radians(label.degrees)
    half = (4 + _LETTER * len(label.text) / 2) * np.array([np.cos(angle), np.sin(angle)])
    return _dotted(np.array([-half, half]) + np.array([label.x, label.y]))


def _dotted(line: Floats) -> Floats:
    """Return points along a line, close enough together to stand for it."""
    along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])
    steps = np.linspace(0, along[-1], min(int(along[-1] / 5) + 2, 200))
    return np.column_stack([np.interp(steps, along, axis) for axis in line.T])


def _scale(zoom: float) -> tuple[int, str]:
    most_m = WIDTH / 4 / zoom
    power = 10 ** np.floor(np.log10(most_m))
    length_m = max(step * power for step in (1, 2, 5) if step * power <= most_m * 1.001)
    return round(length_m * zoom), f"{number(length_m, ',g')} m"
