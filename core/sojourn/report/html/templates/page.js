"use strict";
const template = JSON.parse(document.getElementById("template").textContent);
const narrow = matchMedia("(max-width: 600px)");
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { scale: 2 },
};

// On a phone a drag must scroll the page, and a colour bar beside the figure would take a third of it.
function fitToPhone(data, layout) {
  layout.dragmode = false;
  if (layout.xaxis?.dtick === "D2") layout.xaxis.tickangle = -45;
  for (const bar of [layout.coloraxis, ...data.map((trace) => trace.marker)].map((owner) => owner?.colorbar)) {
    if (!bar) continue;
    Object.assign(bar, { orientation: "h", yref: "container", y: 0, yanchor: "bottom", nticks: 4 });
    if (bar.title?.text) bar.title.side = "bottom";
  }
}

for (const chart of document.querySelectorAll(".chart")) {
  const figures = JSON.parse(chart.querySelector("script").textContent);
  const selects = [...chart.querySelectorAll("select")];
  const plot = chart.querySelector(".plot");
  const draw = () => {
    const index = selects.reduce((index, select) => index * select.length + select.selectedIndex, 0);
    // A copy, since Plotly writes a reader's zoom into what it is given.
    const { title, caption, data, layout: { height = 400, ...layout } } = structuredClone(figures[index]);
    if (narrow.matches) fitToPhone(data, layout);
    chart.querySelector("h3").textContent = title;
    chart.querySelector("figcaption").textContent = caption;
    plot.style.height = `${height}px`;
    return Plotly.newPlot(plot, data, { template, ...layout }, config);
  };
  chart.addEventListener("change", draw);
  narrow.addEventListener("change", draw);
  // One at a time, so that the answer shows before the last figure is drawn.
  setTimeout(() => draw().then(() => chart.classList.add("drawn")));
}
