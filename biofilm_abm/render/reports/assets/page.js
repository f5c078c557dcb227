// What all pages share: drawing a chart as charts.py describes it.
"use strict";

// Plotly reads tags and entities in labels.
const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const axis = (title, more = {}) => ({
  title: { text: plain(title), standoff: 6 },
  automargin: true,
  exponentformat: "e",
  minexponent: 5,
  zeroline: false,
  ...more,
});

function plot(element, traces, layout) {
  const shared = {
    margin: { l: 10, r: 10, t: 26, b: 10 },
    font: { family: "system-ui, sans-serif", color: "#1f2328" },
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", maxheight: 0.25 },
    hoverlabel: { namelength: -1 },
  };
  // The buttons are listed, because one of the usual ones uploads the chart.
  const modeBarButtons = [["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]];
  const config = { responsive: true, displaylogo: false, typesetMath: false, modeBarButtons };
  return Plotly.react(element, traces, { ...shared, ...layout }, config);
}

const named = (names) => ({ tickvals: names.map((_, i) => i), ticktext: names.map(plain) });

function drawChart(element, chart) {
  const traces = chart.curves.map((curve) => ({
    name: plain(curve.name),
    x: curve.x,
    y: curve.y,
    mode: curve.markers || curve.x.length === 1 ? "lines+markers" : "lines",
    line: { color: curve.colour, dash: curve.dashed ? "dash" : "solid" },
  }));
  const scale = { type: chart.log_x ? "log" : "linear", ...(chart.x_names.length ? named(chart.x_names) : {}) };
  return plot(element, traces, { xaxis: axis(chart.x_label, scale), yaxis: axis("", chart.y_range && { range: chart.y_range }) });
}

// A table that is wider than the window becomes a list of cards, each value under its heading.
function fitTables() {
  for (const table of document.querySelectorAll("table.figures")) {
    table.classList.remove("stacked");
    if (table.offsetWidth <= table.parentElement.clientWidth) continue;
    const headings = Array.from(table.tHead.rows[0].cells, (cell) => cell.textContent);
    for (const cell of table.querySelectorAll("td:not([data-heading])")) cell.dataset.heading = headings[cell.cellIndex];
    table.classList.add("stacked");
  }
}

fitTables();
addEventListener("resize", fitTables);

for (const block of document.querySelectorAll("script.chart")) {
  drawChart(block.previousElementSibling, JSON.parse(block.textContent));
}
