// The explorer of a run. Its data come from explorer.py, packed by packing.py.
"use strict";

const run = JSON.parse(document.querySelector("script.run").textContent);
const byId = (id) => document.getElementById(id);
const range = (count) => Array.from({ length: count }, (_, i) => i);
const short = (number) => String(Number(number.toPrecision(7)));
const sites = run.blocked.length;
const strides = run.graph ? {} : { x: 1, y: run.axes.x.length, z: run.axes.x.length * run.axes.y.length };
const state = { field: run.first, frame: run.times.length - 1, site: run.start, pointed: null, cut: "z", depth: 0, playing: 0 };
let frames = [];

// ---- Values

async function unpack(block) {
  const text = atob(block);
  const packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const codes = new Int32Array(count);
  for (let i = 0, code = 0; i < count; i++) {
    const word = bytes[i] | (bytes[count + i] << 8) | (bytes[2 * count + i] << 16) | (bytes[3 * count + i] << 24);
    codes[i] = code += (word >>> 1) ^ -(word & 1);
  }
  return codes;
}

const isDrawn = (field, frame, site) => frames[frame][field * sites + site] & 1;

// Null where there is nothing to read: an allocation or a memory without cells.
function valueAt(field, frame, site) {
  const code = frames[frame][field * sites + site] >> 1;
  if (code === 1 || (run.fields[field].ofCells && !isDrawn(field, frame, site))) return null;
  const rank = Math.abs(code) - 2;
  return code && Math.sign(code) * (1000 + (rank % 9000)) * 10 ** (Math.floor(rank / 9000) - 43);
}

const label = (field) => (field.unit ? `${field.title} (${field.unit})` : field.title);
const indexOn = (name, site) => Math.floor(site / strides[name]) % run.axes[name].length;
const place = (name, site) => `${name} = ${short(run.axes[name][indexOn(name, site)])}`;
const clock = () => `${short(run.times[state.frame])} h`;

function siteName(site, without = "") {
  if (run.graph) return run.graph.names[site];
  const names = ["x", "y", "z"].filter((name) => run.axes[name] && name !== without);
  return `${names.map((name) => place(name, site)).join(", ")} µm`;
}

// ---- The map

const upAxis = () => (state.cut === "y" ? "z" : "y");
const siteInView = (row, column) => state.depth * strides[state.cut] + row * strides[upAxis()] + column;
const steps = (colours) => colours.map((colour, i) => [i / (colours.length - 1), colour]);

// As in the movies, exchange is coloured by its square root.
function colouring() {
  const { variable, limits } = run.fields[state.field];
  const warp = variable === "exchange" ? (v) => Math.sign(v) * Math.sqrt(Math.abs(v)) : (v) => v;
  const colorbar = { thickness: 12, outlinewidth: 0, exponentformat: "e", minexponent: 5 };
  if (variable === "exchange") {
    const top = 10 ** Math.floor(Math.log10(limits[1]));
    const ticks = [-1, -0.1, 0, 0.1, 1].map((share) => share * top * Math.floor(limits[1] / top));
    Object.assign(colorbar, { tickvals: ticks.map(warp), ticktext: ticks.map(short) });
  }
  const shades = limits[0] < 0 ? run.signedShades : run.shades;
  const coloraxis = { cmin: warp(limits[0]), cmax: warp(limits[1]), colorscale: steps(shades[variable]), colorbar };
  return { coloraxis, shade: (site) => warp(valueAt(state.field, state.frame, site)) };
}

function latticeMap(shade) {
  const up = upAxis();
  const grid = (at) => run.axes[up].map((_, row) => run.axes.x.map((_, column) => at(siteInView(row, column))));
  const along = (name, letter) => {
    const centres = run.axes[name];
    return { [`${letter}0`]: centres[0], [`d${letter}`]: centres[1] - centres[0] || run.spacing[name] };
  };
  const layer = { type: "heatmap", ...along("x", "x"), ...along(up, "y") };
  const ground = { z: grid((site) => +run.blocked[site]), zmin: 0, zmax: 2, colorscale: steps(run.ground) };
  const values = grid((site) => (isDrawn(state.field, state.frame, site) ? shade(site) : null));
  const [x, y] = ["x", up].map((name) => run.axes[name][indexOn(name, state.site)]);
  const inView = !run.axes.z || indexOn(state.cut, state.site) === state.depth;
  const cross = { text: "✛", showarrow: false, bgcolor: "#ffffffb0", borderpad: 0, font: { size: 11 } };
  const [wide, high] = ["x", up].map((name) => run.window[name][1] - run.window[name][0]);
  const frame = { constrain: "domain", showgrid: false, showline: true, mirror: true, ticks: "outside" };
  const trueShape = wide < 6 * high && high < 3 * wide ? { scaleanchor: "x" } : {};
  return [
    [
      { ...layer, ...ground, showscale: false, hoverinfo: "skip" },
      { ...layer, z: values, coloraxis: "coloraxis", hoverinfo: "none" },
    ],
    {
      xaxis: axis("x (µm)", { ...frame, range: [...run.window.x] }),
      yaxis: axis(`${up} (µm)${trueShape.scaleanchor ? "" : ", not to the scale of x"}`, { ...frame, range: [...run.window[up]], ...trueShape }),
      annotations: inView ? [{ x, y, ...cross }] : [],
    },
  ];
}

function graphMap(shade) {
  const { names, places, edges } = run.graph;
  const ends = (i) => edges.flatMap(([from, to]) => [places[from][i], places[to][i], null]);
  const marker = {
    size: Math.max(5, Math.min(48, 130 / Math.sqrt(sites))),
    color: range(sites).map(shade),
    coloraxis: "coloraxis",
    opacity: range(sites).map((site) => (isDrawn(state.field, state.frame, site) ? 1 : 0.15)),
    line: { color: "#1f2328", width: range(sites).map((site) => (site === state.site ? 4 : 1)) },
  };
  const nodes = { x: places.map((p) => p[0]), y: places.map((p) => p[1]), text: names.map(plain), marker };
  return [
    [
      { x: ends(0), y: ends(1), mode: "lines", line: { color: "#8c959f", width: 1 }, hoverinfo: "skip" },
      { ...nodes, mode: sites <= 40 ? "markers+text" : "markers", textposition: "top center", cliponaxis: false, hoverinfo: "none" },
    ],
    { xaxis: { visible: false, range: [-1.4, 1.4] }, yaxis: { visible: false, range: [-1.4, 1.4] } },
  ];
}

function drawMap() {
  const { coloraxis, shade } = colouring();
  const [traces, layout] = run.graph ? graphMap(shade) : latticeMap(shade);
  return plot(byId("map"), traces, { ...layout, coloraxis, showlegend: false, uirevision: state.cut });
}

// ---- One site

function drawReadout() {
  const site = state.pointed ?? state.site;
  const table = byId("readout");
  table.caption.textContent = `${siteName(site)}${["", " (agar)", " (wall)"][run.blocked[site]]}, ${clock()}`;
  run.fields.forEach((field, number) => {
    const value = valueAt(number, state.frame, site);
    const digits = value && (Math.abs(value) < 1e-4 ? value.toExponential(3) : value.toPrecision(4));
    const row = table.tBodies[0].rows[number];
    row.cells[1].textContent = value === null ? "–" : `${digits} ${field.unit}`.trim();
    row.classList.toggle("chosen", number === state.field);
  });
}

function drawFigure(id, caption, traces, layout) {
  byId(id).previousElementSibling.textContent = caption;
  return plot(byId(id), traces, layout);
}

const curve = (length) => ({ mode: length <= 16 ? "lines+markers" : "lines", line: { color: "#0072b2" } });
const valueAxis = (title) => axis(title, { hoverformat: ".4~g", rangemode: "tozero" });
const past = (field) => run.times.map((_, frame) => valueAt(field, frame, state.site));

function drawHistory() {
  const now = run.times[state.frame];
  const shapes = [{ type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { width: 1 } }];
  const trace = { x: run.times, y: past(state.field), ...curve(run.times.length) };
  const layout = { xaxis: axis("time (h)"), yaxis: valueAxis(""), shapes };
  return drawFigure("history", `${label(run.fields[state.field])} at ${siteName(state.site)}`, [trace], layout);
}

function drawAllocation() {
  const pathways = range(run.fields.length).filter((field) => run.fields[field].variable === "allocation");
  byId("allocation").parentElement.hidden = !pathways.length;
  const traces = pathways.map((field, i) => ({
    name: plain(run.fields[field].member),
    x: run.times,
    y: past(field),
    mode: curve(run.times.length).mode,
    line: { color: run.pathwayColours[i] },
  }));
  const empty = traces.every((trace) => trace.y.every((value) => value === null));
  const caption = `Allocation at ${siteName(state.site)}${empty ? ": no cells" : ""}`;
  const layout = { xaxis: axis("time (h)"), yaxis: valueAxis("") };
  return pathways.length && drawFigure("allocation", caption, traces, layout);
}

function drawProfile() {
  const field = run.fields[state.field];
  const at = (site) => valueAt(state.field, state.frame, site);
  if (run.graph) {
    const bars = { type: "bar", y: range(sites).map(at), marker: { color: "#0072b2" } };
    const layout = { xaxis: axis("node", sites <= 40 ? named(run.graph.names) : {}), yaxis: valueAxis("") };
    return drawFigure("profile", `${label(field)} at each node, ${clock()}`, [bars], layout);
  }
  const along = run.axes.y.length > 1 ? "y" : "x";
  const first = state.site - indexOn(along, state.site) * strides[along];
  const values = run.axes[along].map((_, i) => at(first + i * strides[along]));
  const trace = { x: values, y: run.axes[along], ...curve(values.length) };
  const layout = { xaxis: valueAxis(label(field)), yaxis: axis(`${along} (µm)`, { range: [...run.window[along]] }) };
  return drawFigure("profile", `Profile at ${siteName(state.site, along)}, ${clock()}`, [trace], layout);
}

// ---- Controls

function update(change) {
  Object.assign(state, change);
  byId("time").value = state.frame;
  byId("clock").textContent = clock();
  if (run.axes?.z) {
    Object.assign(byId("depth"), { max: run.axes[state.cut].length - 1, value: state.depth });
    byId("where").textContent = `${state.cut} = ${short(run.axes[state.cut][state.depth])} µm`;
  }
  drawReadout();
  return Promise.all([drawMap(), drawHistory(), drawProfile(), "site" in change && drawAllocation()]);
}

function play(on) {
  clearTimeout(state.playing);
  state.playing = on && setTimeout(advance, 60);
  byId("play").textContent = on ? "Pause" : "Play";
}

function advance() {
  update({ frame: (state.frame + 1) % run.times.length });
  play(state.frame < run.times.length - 1);
}

function siteOf({ points: [point] }) {
  return run.graph ? point.pointNumber : siteInView(...point.pointNumber);
}

async function start() {
  frames = await Promise.all(run.blocks.map(unpack));
  run.fields.forEach((field, number) => {
    byId("field").add(new Option(label(field), number));
    const row = byId("readout").tBodies[0].insertRow();
    row.insertCell().textContent = field.title;
    row.insertCell();
  });
  byId("field").value = state.field;
  byId("time").max = run.times.length - 1;
  byId("sections").hidden = !run.axes?.z;
  if (run.axes && !run.axes.z) {
    const shape = (run.window.y[1] - run.window.y[0]) / (run.window.x[1] - run.window.x[0]);
    byId("map").style.maxHeight = `${Math.max(16, 7 + 44 * shape)}rem`;
  }
  await update({ site: run.start, depth: run.axes?.z ? indexOn("z", run.start) : 0 });

  byId("field").onchange = ({ target }) => update({ field: +target.value });
  byId("time").oninput = ({ target }) => update({ frame: +target.value });
  byId("depth").oninput = ({ target }) => update({ depth: +target.value });
  byId("cut").onchange = ({ target }) => update({ cut: target.value, depth: indexOn(target.value, state.site) });
  byId("play").onclick = () => play(!state.playing);
  const point = (site) => {
    state.pointed = site;
    drawReadout();
  };
  byId("map").on("plotly_hover", (event) => point(siteOf(event)));
  byId("map").onmouseleave = () => point(null);
  byId("map").on("plotly_click", (event) => update({ site: siteOf(event) }));
  byId("hint").textContent =
    "Point at a site to read it, click for its history, drag to zoom. Exchange is net release; uptake is negative." +
    (run.graph ? "" : " White is without cells, beige is agar and grey is a wall.");
  document.body.classList.add("ready");
}

start().catch((error) => {
  byId("hint").textContent = `The fields cannot be shown in this browser: ${error}`;
  throw error;
});
