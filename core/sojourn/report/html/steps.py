"""Lays out the drawing of a study's steps, which the template `steps.html` turns into SVG.

The boxes stand in one column, each after those whose outputs it uses. An arrow to the next box goes
straight down, with the names that it passes. Any other has a lane of its own at the left.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

from sojourn.store.steps import StoredStep

# In pixels. A line is set in a monospaced font, so its length is known.
_CHARACTER, _LINE, _PADDING, _GAP, _LANE = 7.9, 20, 12, 44, 14
_MIN_COLUMNS, _MAX_COLUMNS = 36, 76
_MAX_BOXES = 40


@dataclass
class Box:
    title: str
    subtitle: str
    members: list[StoredStep]
    lines: list[str] = field(default_factory=list)
    top: int = 0

    @property
    def height(self) -> int:
        return 2 * _PADDING + _LINE * (1 + len(self.lines))


@dataclass(frozen=True)
class Arrow:
    """An SVG path, and a label whose baseline is at `label_y`, if it has room for one."""

    path: str
    names: str
    label_y: int | None = None


@dataclass(frozen=True)
class Drawing:
    boxes: list[Box]
    arrows: list[Arrow]
    left: int
    box_width: int
    padding: int = _PADDING
    line: int = _LINE

    @property
    def height(self) -> int:
        return self.boxes[-1].top + self.boxes[-1].height + 1


def drawing(steps: Sequence[StoredStep]) -> Drawing | None:
    boxes = _boxes(steps)
    if not 0 < len(boxes) <= _MAX_BOXES:
        return None
    texts = (text for box in boxes for text in (f"{box.title}   {box.subtitle}", *box.lines))
    columns = max(_MIN_COLUMNS, *map(len, texts))
    passed = _passed(boxes)
    far = sorted((ends for ends in passed if ends[1] != ends[0] + 1), key=lambda ends: abs(ends[1] - ends[0]))
    lanes = _lanes(far)
    left = 1 + _LANE * (max(lanes.values()) + 2 if lanes else 0)
    arrows = []
    for (source, target), names in passed.items():
        start, end = boxes[source], boxes[target]
        label = textwrap.shorten(", ".join(names), columns - 4, placeholder=" …")
        if (source, target) in lanes:
            x = left - _LANE * (lanes[source, target] + 2)
            leaves, arrives = start.top + start.height - _PADDING, end.top + _PADDING + _LINE // 2
            arrows.append(Arrow(f"M{left} {leaves} H{x} V{arrives} H{left}", label))
        else:
            path = f"M{left + 2 * _PADDING} {start.top + start.height} V{end.top}"
            arrows.append(Arrow(path, label, end.top - _GAP // 2 + 4))
    return Drawing(boxes, arrows, left, round(columns * _CHARACTER) + 2 * _PADDING)


def _boxes(steps: Sequence[StoredStep]) -> list[Box]:
    """One for each step, and one for each run of derived names."""
    boxes: list[Box] = []
    for step in steps:
        if step.model:
            boxes.append(Box(step.name, f"{step.model}, version {step.version}", []))
        elif not boxes or boxes[-1].subtitle:
            boxes.append(Box("derived", "", []))
        boxes[-1].members.append(step)
        for name, expression in step.expressions.items():
            boxes[-1].lines += textwrap.wrap(f"{name} = {expression}", _MAX_COLUMNS, subsequent_indent="    ")
    top = 1
    for box in boxes:
        box.top = top
        top += box.height + _GAP
    return boxes


def _passed(boxes: Sequence[Box]) -> dict[tuple[int, int], list[str]]:
    """The names that go from one box to another, by the positions of the two."""
    position = {step.name: index for index, box in enumerate(boxes) for step in box.members}
    passed: dict[tuple[int, int], list[str]] = {}
    for target, box in enumerate(boxes):
        for name in dict.fromkeys(name for step in box.members for name in step.uses):
            if (source := position[name.partition(".")[0]]) != target:
                passed.setdefault((source, target), []).append(name.rpartition(".")[2])
    return passed


def _lanes(arrows: Sequence[tuple[int, int]]) -> dict[tuple[int, int], int]:
    """For each arrow, the innermost lane that no other takes beside the same boxes."""
    lanes: dict[tuple[int, int], int] = {}
    for ends in arrows:
        taken = {lane for other, lane in lanes.items() if min(other) <= max(ends) and min(ends) <= max(other)}
        lanes[ends] = min(set(range(len(taken) + 1)) - taken)
    return lanes
