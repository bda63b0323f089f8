// The report's figures, redrawn in place as the answer changes.

import { element, fill, keepingFocus, select } from "../dom.js";
import { catalogue } from "../state.js";

const NARROW = matchMedia("(max-width: 600px)");
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { scale: 2 },
};
const HEIGHT = 330;
const PIN_COLOUR = "#8793a3";
const PIN_DASHES = ["dot", "dash", "dashdot", "longdash"];

// It is large, so the first screen does not wait for it.
const plotly = new Promise((resolve) => {
  document.head.append(
    element("script", { src: "/static/plotly.js", onload: () => resolve(globalThis.Plotly) }),
  );
});

export class ChartView {
  #selectorsShown = "";

  /** `choose(key, option)` hears of a selector's change. */
  constructor(choose) {
    this.choose = choose;
    this.title = element("h2", {});
    this.selectors = element("div", { class: "selectors" });
    this.plot = element("div", { class: "plot" });
    this.caption = element("figcaption", {});
    this.root = element("figure", { class: "undrawn" }, this.title, this.selectors, this.plot, this.caption);
  }

  async draw(chart, pins = []) {
    const Plotly = await plotly;
    // A copy, since Plotly writes a reader's zoom into what it is given.
    const { data, layout } = structuredClone({ data: chart.data, layout: chart.layout });
    const comparable = pins.filter((pin) => pin.curve?.axes === axesOf(chart));
    const pinned = comparable.flatMap(pinTraces);
    for (const { curve } of comparable) {
      layout.showlegend = true;
      for (const axis of ["xaxis", "yaxis"]) widen(layout[axis], curve[axis]);
    }
    if (NARROW.matches) fitToPhone(data, layout);
    fill(this.title, chart.title || "From the model");
    fill(this.caption, chart.caption);
    this.#showSelectors(chart.selectors);
    this.plot.style.height = `${layout.height ?? HEIGHT}px`;
    try {
      await Plotly.react(
        this.plot,
        [...data, ...pinned],
        { template: catalogue.template, ...layout },
        CONFIG,
      );
    } catch (error) {
      // A plugin's own figure may be malformed, and the answer stands without it.
      Plotly.purge(this.plot);
      fill(this.caption, `This figure could not be drawn: ${error?.message}`);
    }
    this.root.classList.remove("undrawn");
  }

  close() {
    globalThis.Plotly?.purge(this.plot);
    this.root.remove();
  }

  #showSelectors(selectors) {
    if (JSON.stringify(selectors) === this.#selectorsShown) return;
    this.#selectorsShown = JSON.stringify(selectors);
    const control = ({ key, name, options, position, of_grid: ofGrid }) => {
      if (options.length < 2) return ofGrid && name && element("span", {}, `at ${name} = ${options[0]}`);
      const attributes = { id: `selector-${key.replaceAll(" ", "-")}`, "aria-label": name || "Show" };
      const list = select(
        options.map((each) => [each, each]),
        options[position],
        (option) => this.choose(key, option),
        attributes,
      );
      return element("label", {}, name, list);
    };
    keepingFocus(() => fill(this.selectors, selectors.map(control)));
  }
}

/** What a pin keeps of a chart: its lines, if they are few enough to lay over another's. */
export function curveOf(chart) {
  const isLine = (trace) =>
    (trace.type ?? "scatter") === "scatter" &&
    !trace.fill &&
    trace.line?.width !== 0 &&
    trace.mode?.includes("lines");
  const lines = chart?.data.filter(isLine) ?? [];
  return lines.length && lines.length <= 3
    ? {
        axes: axesOf(chart),
        xaxis: chart.layout.xaxis,
        yaxis: chart.layout.yaxis,
        lines: lines.map(({ x, y }) => ({ x, y })),
      }
    : null;
}

/** Stretch an axis to take in what a pinned figure showed. */
function widen(axis, pinned) {
  if (!axis?.range || !pinned?.range || axis.type !== pinned.type) return;
  axis.range = [Math.min(axis.range[0], pinned.range[0]), Math.max(axis.range[1], pinned.range[1])];
  if (axis.dtick === 1) delete axis.dtick;
}

function axesOf({ layout }) {
  return JSON.stringify([layout.xaxis?.title?.text, layout.yaxis?.title?.text]);
}

function pinTraces({ name, curve }, order) {
  const line = { color: PIN_COLOUR, width: 1.5, dash: PIN_DASHES[order % PIN_DASHES.length] };
  return curve.lines.map(({ x, y }, index) => ({
    type: "scatter",
    mode: "lines",
    x: structuredClone(x),
    y: structuredClone(y),
    name: `pinned ${name}`,
    showlegend: index === 0,
    line,
  }));
}

// On a phone a drag must scroll the page, and a colour bar beside the figure would take a third of it.
function fitToPhone(data, layout) {
  layout.dragmode = false;
  for (const bar of [layout.coloraxis, ...data.map((trace) => trace.marker)].map(
    (owner) => owner?.colorbar,
  )) {
    if (bar) Object.assign(bar, { orientation: "h", yref: "container", y: 0, yanchor: "bottom", nticks: 4 });
  }
}
