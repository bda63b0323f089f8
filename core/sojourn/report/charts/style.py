"""How figures look: colours, scales, and text and numbers in the form that Plotly takes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.report.charts.chart import Trace
from sojourn.report.wording import LEAST_PERCENTAGE
from sojourn.text import number

INK, MUTED, FAINT, BLUE, ACCENT = "#1f2933", "#5f6b7a", "#aab3bf", "#2166ac", "#c8401e"
_DISTINCT = (BLUE, "#e08a00", "#1b9e77", "#9a4fa8", "#56b4e9", "#8c6239", "#e377a8", MUTED)
_RAMP = np.array(
    [(150, 200, 60), (53, 183, 121), (33, 145, 140), (49, 104, 165), (68, 57, 131), (50, 10, 75)]
)
_AXIS = {
    "automargin": True,
    "gridcolor": "#edf0f3",
    "linecolor": "#cbd2d9",
    "showline": True,
    "zeroline": False,
    "exponentformat": "power",
    "minexponent": 6,
    "separatethousands": True,
    "ticks": "outside",
    "ticklen": 4,
    "tickcolor": "#cbd2d9",
    "title": {"standoff": 10, "font": {"size": 13, "color": INK}},
}
TEMPLATE = {
    "layout": {
        "font": {
            "family": "system-ui, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif",
            "size": 12,
            "color": MUTED,
        },
        "colorway": _DISTINCT,
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 8, "r": 16, "t": 24, "b": 8},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "align": "left"},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "font": {"color": INK}},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
_CONTROLS = re.compile(r"[\x00-\x1f\x7f]")
# Plotly reads tags in any text, fields after `%` in a hover, and TeX between dollars.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;"})
# A logarithmic axis shows no more than this, so that one vanishing tail does not flatten the rest.
_MAX_DECADES = 12
_PERCENT = ".12~p"


def plain_label(value: Any, width: int = 60) -> str:
    """A label as plain text. Long ones tend to differ at their ends, so the middle is dropped."""
    text = "∞" if value == math.inf else _CONTROLS.sub(" ", number(value))
    return text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"


def label(value: Any, width: int = 60) -> str:
    """A label, escaped so that Plotly shows it as it is."""
    return plain_label(value, width).translate(_ENTITIES)


def readable_units(units: str) -> str:
    """Such as `money per h` for `money/h`, and nothing for a pure number."""
    return "" if units == "1" else units.replace("/", " per ").removeprefix("1 ").replace("^2", "²")


@dataclass(frozen=True)
class Measure:
    """A quantity that an axis can show."""

    name: str
    units: str = ""
    meaning: str = ""
    label: str = ""
    percent: bool = False

    @classmethod
    def of(cls, name: Any, attrs: Mapping[Any, Any]) -> "Measure":
        units, meaning = readable_units(attrs.get("units", "1")), attrs.get("long_name", "")
        text = attrs.get("label", "")
        units = "" if units in (text or str(name)).split() else units
        return cls(str(name), units, "" if meaning == name else meaning, text, bool(attrs.get("percent")))

    @property
    def text(self) -> str:
        """What a figure calls it. The caption's `definition` has its name."""
        return self.label or self.name

    @property
    def heading(self) -> str:
        """The same, to open a title. A name keeps its case."""
        return self.label[:1].upper() + self.label[1:] or self.name

    @property
    def title(self) -> str:
        return f"{self.text} ({self.units})" if self.units else self.text

    @property
    def definition(self) -> str:
        """A sentence that says what the name stands for."""
        return f"{self.name}: {self.meaning.rstrip('.')}." if self.meaning else ""

    def hover(self, field: str) -> str:
        # Only the coordinates are sure to be numbers.
        form = f":{_PERCENT}" if self.percent and field in ("x", "y", "z") else ""
        return f"{label(self.text)} = %{{{field}{form}}} {label(self.units)}".rstrip()

    def axis(self, values: ArrayLike = (), log: bool = False) -> dict[str, Any]:
        axis: dict[str, Any] = {"title": {"text": label(self.title)}, "type": "log" if log else "linear"}
        shown = finite(values)
        if log:
            low, high = np.log10(shown[shown > 0].min()), np.log10(shown.max())
            decades = min(high - low, _MAX_DECADES)
            # "D2" is Plotly's name for ticks at 1, 2 and 5 in each decade.
            axis["dtick"] = "D2" if decades < 2.1 else math.ceil(decades / 7)
            axis["tickformat"] = ",~r" if high - decades > -6.5 and high < 7.5 else "~e"
            if decades < high - low:
                axis["range"] = [high - decades, high + 0.4]
        elif len(shown) and np.ptp(shown) <= 6 and (shown % 1 == 0).all():
            axis["dtick"] = 1
        least_tick = 10 ** (high - decades) if log else np.abs(shown).max(initial=0) or 1
        if self.percent and least_tick >= LEAST_PERCENTAGE:
            axis["tickformat"] = _PERCENT
        return axis


def finite(values: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(values, dtype=float)
    return array[np.isfinite(array)]


def numbers(values: ArrayLike) -> Any:
    """Nested lists with as many digits as a figure can show, and None where there is nothing to draw."""
    array = np.asarray(values, dtype=float)
    # Halved, so that their span cannot overflow.
    shown, digits = finite(array) / 2, 6
    if len(shown) and (span := np.ptp(shown)):
        digits += int(np.log10(np.abs(shown).max() / span).clip(0, 10))
    flat = [_rounded(value, digits) for value in array.ravel().tolist()]
    return np.array(flat, dtype=object).reshape(array.shape).tolist()


def _rounded(value: float, digits: int) -> float | None:
    if not math.isfinite(value):
        return None
    return int(value) if value % 1 == 0 and abs(value) < 1e15 else float(f"{value:.{digits}g}")


def spans_decades(values: ArrayLike, ratio: float = 100, crowded: float = 1 / 8) -> bool:
    """Whether positive values differ by `ratio`, with a quarter of them below `crowded` of the greatest."""
    shown = finite(values)
    if len(shown) < 3 or shown.min() <= 0:
        return False
    return bool(shown.max() / ratio > shown.min() and np.quantile(shown, 0.25) < crowded * shown.max())


def is_geometric(labels: ArrayLike) -> bool:
    """Whether an axis's labels lie more evenly on a logarithmic scale."""
    ordered = np.unique(finite(labels))
    if len(ordered) < 3 or ordered[0] <= 0 or ordered[-1] < 8 * ordered[0]:
        return False
    linear, logarithmic = (np.diff(v).max() / np.ptp(v) for v in (ordered, np.log(ordered)))
    return bool(logarithmic < linear)


def colours(count: int, ordered: bool) -> list[str]:
    """One for each line: a ramp where there are many in an order, else hues that are easy to tell apart."""
    if not ordered or count <= 3:
        return [_DISTINCT[index % len(_DISTINCT)] for index in range(count)]
    places = np.linspace(0, len(_RAMP) - 1, count)
    channels = [np.interp(places, range(len(_RAMP)), channel).astype(int) for channel in _RAMP.T]
    return [f"#{r:02x}{g:02x}{b:02x}" for r, g, b in zip(*channels, strict=True)]


def colour_scale(values: ArrayLike, measure: Measure, log: bool) -> tuple[Any, dict[str, Any]]:
    """Values to colour by, and the colour axis that reads them."""
    bar: dict[str, Any] = {"title": {"text": label(measure.title), "side": "right"}, "thickness": 12}
    bar |= {key: _AXIS[key] for key in ("exponentformat", "minexponent", "separatethousands")}
    axis: dict[str, Any] = {"colorscale": "Viridis"}
    if not log:
        axis["colorbar"] = bar | {"outlinewidth": 0} | ({"tickformat": _PERCENT} if measure.percent else {})
        return numbers(values), axis
    powers = np.log10(values)
    high = finite(powers).max()
    low = max(finite(powers).min(), high - _MAX_DECADES)
    steps = (1, 2, 5) if high - low < 2.1 else (1,)
    ticks = [step * 10.0**power for power in range(math.floor(low), math.floor(high) + 1) for step in steps]
    marks = {"tickvals": numbers(np.log10(ticks)), "ticktext": list(map(number, ticks))}
    axis["colorbar"] = bar | marks | {"outlinewidth": 0}
    return numbers(powers.round(3)), axis | {"cmin": low, "cmax": high}


def scatter(x: ArrayLike, y: ArrayLike, hover: Sequence[str] = (), **more: Any) -> Trace:
    """A trace. It is in the legend if it has a name; `hover` has the lines of its label."""
    trace = {"type": "scatter", "x": numbers(x), "y": numbers(y), "showlegend": "name" in more}
    shown = {"hovertemplate": "<br>".join(hover) + "<extra></extra>"} if hover else {"hoverinfo": "skip"}
    return trace | shown | more


def optimum_trace(x: ArrayLike, y: ArrayLike, hover: Sequence[str], **more: Any) -> Trace:
    """A trace of diamonds, which mark optima."""
    marker = {"color": ACCENT, "size": 11, "symbol": "diamond", "line": {"color": "white", "width": 1.5}}
    font = {"color": ACCENT, "size": 13, "weight": 600, "shadow": ", ".join(["0 0 3px white"] * 6)}
    text = {"textfont": font, "textposition": "bottom center", "cliponaxis": False}
    mode = "markers+text" if "text" in more else "markers"
    return scatter(x, y, hover, **{"mode": mode, "marker": marker, **text, **more})


def reference_line(
    axis: str, at: float, text: str, colour: str = ACCENT, place: str = "end"
) -> dict[str, Any]:
    """A labelled line across the figure, at a value of the axis `x` or `y`."""
    other = "y" if axis == "x" else "x"
    return {
        "type": "line",
        f"{axis}0": at,
        f"{axis}1": at,
        f"{other}ref": "paper",
        f"{other}0": 0,
        f"{other}1": 1,
        "line": {"color": colour, "width": 1.5, "dash": "dash"},
        "label": {"text": label(text), "textposition": place, "font": {"color": colour, "size": 12}},
    }


def rows_layout(labels: Sequence[Any], row_height: int = 28) -> dict[str, Any]:
    """The layout of a figure with one row for each label, at heights 0, 1, 2 and so on."""
    ticks = {"tickvals": list(range(len(labels))), "ticktext": [label(text, 28) for text in labels]}
    axis = ticks | {"range": [len(labels) - 0.4, -0.6], "tickfont": {"color": INK}, "ticks": ""}
    return {"yaxis": axis | {"ticklabelstandoff": 6}, "height": 130 + row_height * max(len(labels), 3)}


def sentences(*parts: str) -> str:
    """The parts that are not empty, as one caption."""
    return " ".join(part for part in parts if part)
