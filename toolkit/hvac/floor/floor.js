// The building's page: asks for the view (view.py) and draws it. What is no longer known to be true turns grey.

import { Chart, lineStyle } from "./chart.js";
import { ask, stayPresent } from "./client.js";
import { byId, duration, html, onWidth, refresh, setText } from "./dom.js";
import { dataTable } from "./panel.js";

/** Milliseconds between two requests, and for an answer. */
const [PERIOD, PATIENCE] = [400, 2500];
/** K within which a zone has what it wants. */
const CONTENT = 0.1;
const LOOKS = { comfortable: "fine", "too cold": "cold", "too warm": "warm", unoccupied: "empty" };

const charts = [];
let view = null;
let viewAt = 0;
let connected = false;
/** The earlier moment of the demo that is asked for. Empty for the latest. */
let moment = {};
let wake = () => {};

const amount = (value, unit, digits = 1) => (value == null ? "–" : `${(Number(value.toFixed(digits)) || 0).toFixed(digits).replace("-", "−")}\u00a0${unit}`.trim());
const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
const seconds = (count) => (count < 10 ? `${Math.round(count)} s` : duration(count));
const away = () => (connected ? 0 : (Date.now() - viewAt) / 1000);
const old = (age) => (age == null ? "" : `${seconds(age + away())} old`);
const gone = () => !connected && view.if_gone != null;

/** Rebuilds an element only if it would look different, so that a selection or a tooltip survives. */
function show(element, children) {
  refresh(element, children.map((child) => child.outerHTML), () => children);
}

/** `look` gives the class of the row with that index, if it has one. */
function showTable(element, columns, rows, look) {
  const table = dataTable({ columns, rows }).firstChild;
  [...table.tBodies[0].rows].forEach((row, index) => (row.className = look(index) || ""));
  show(element, [table]);
}

function figure({ name, value, unit, digits, note, age, stale, tone }) {
  return html(
    "div",
    { class: stale && "old", "data-tone": tone },
    html("dt", {}, name),
    html("dd", {}, amount(value, unit, digits), html("small", {}, [note, old(age)].filter(Boolean).join(", "))),
  );
}

function wish(wants) {
  const gap = wants - (view.agreed ?? wants);
  const [look, arrow] = Math.abs(gap) < CONTENT ? ["", ""] : gap > 0 ? ["up", "▲"] : ["down", "▼"];
  return html("p", { class: "wants" }, "wants air ", html("b", { class: look }, html("small", {}, arrow), amount(wants, "°C")));
}

function room(zone) {
  const bar = html("i");
  bar.style.width = `${100 * Math.min(zone.flow ?? 0, 1)}%`;
  const classes = ["room", LOOKS[zone.comfort] ?? "empty", zone.trouble && "troubled", zone.stale && "old", zone.driving && "driving"];
  const alarms = [zone.stale && old(zone.age), zone.trouble].filter(Boolean);
  return html(
    "div",
    { class: classes.filter(Boolean).join(" ") },
    html("h3", {}, zone.name),
    html("p", { class: "reading" }, amount(zone.temperature, "°C")),
    zone.comfort?.startsWith("too") && html("p", { class: "comfort" }, zone.comfort),
    zone.wants != null && wish(zone.wants),
    zone.flow != null && html("p", { class: "flow" }, `airflow ${percent(zone.flow)}`, html("span", {}, bar)),
    html("p", { class: "tags" }, alarms.map((text) => html("span", { class: "alarm" }, text)), zone.driving && html("span", {}, "driving")),
  );
}

/** The rooms' edges are the lines of a grid, which gives way until the text fits. If it cannot, the rooms become equal tiles. */
function drawPlan() {
  const [plan, rooms] = [byId("plan"), view.rooms.map(room)];
  const sides = (axis) => view.rooms.map(({ place }) => [place[axis], place[axis] + place[axis + 2]]);
  const [across, down] = [0, 1].map((axis) => {
    const all = sides(axis).flat();
    const [least, most] = [Math.min(...all), Math.max(...all)];
    const spans = sides(axis).map((ends) => ends.map((end) => Math.round((500 * (end - least)) / (most - least))));
    const edges = [...new Set(spans.flat())].sort((one, other) => one - other);
    return { spans, edges, sizes: edges.slice(1).map((edge, index) => edge - edges[index]) };
  });
  const lines = ({ spans, edges }, index) => spans[index].map((edge) => edges.indexOf(edge) + 1).join(" / ");
  const tracks = (sizes) => sizes.map((size) => `minmax(auto, ${size}fr)`).join(" ");
  Object.assign(plan.style, { gridTemplateColumns: tracks(across.sizes), gridTemplateRows: tracks(down.sizes.map(Math.cbrt)) });
  rooms.forEach((one, index) => Object.assign(one.style, { gridColumn: lines(across, index), gridRow: lines(down, index) }));
  show(plan, rooms);
  plan.classList.remove("tiled");
  plan.classList.toggle("tiled", plan.scrollWidth > plan.clientWidth);
  const looks = Object.entries(LOOKS).filter(([name]) => name !== "unoccupied" || view.replay);
  show(byId("key"), looks.map(([name, look]) => html("li", {}, html("i", { class: `swatch ${look}` }), html("span", {}, name))));
}

function drawZones() {
  const aged = view.rooms.some((zone) => zone.age != null);
  const row = (zone) => [
    zone.name,
    amount(zone.temperature, "°C"),
    amount(zone.wants, "°C"),
    percent(zone.flow),
    amount(zone.discharge, "°C"),
    ...(aged ? [old(zone.age) || "–"] : []),
    [zone.stale ? "overdue" : zone.comfort, zone.trouble, zone.driving && "driving"].filter(Boolean).join(", "),
  ];
  const columns = ["zone", "temperature", "supply air wanted", "airflow, of full", "discharge air", ...(aged ? ["readings"] : []), "state"];
  showTable(byId("zones"), columns, view.rooms.map(row), (index) => view.rooms[index].stale && "old");
}

function drawTrends() {
  refresh(byId("trends"), view.trends.map((trend) => trend.title), () => {
    const slots = view.trends.map(() => html("div"));
    charts.splice(0, Infinity, ...slots.map((slot) => new Chart(slot, slots.length > 1 ? 204 : 260)));
    return view.trends.map((trend, index) => html("section", { class: "card" }, html("h2", {}, trend.title), slots[index]));
  });
  byId("trends").hidden = !view.trends.length;
  view.trends.forEach(({ x, lines, wants, range, x_label, y_label }, index) =>
    charts[index].draw({
      lines: Object.entries(lines).map(([name, y], order) => ({ name, x, y, style: order ? lineStyle(order) : "c0 strong" })),
      band: wants && { name: "what the zones want", x, low: wants[0], high: wants[1] },
      range,
      xLabel: x_label,
      yLabel: y_label,
    }),
  );
}

function drawReplay() {
  const { replay } = view;
  byId("replay").hidden = !replay;
  if (!replay) return;
  refresh(byId("run"), [replay.runs, replay.run], () => replay.runs.map((name, run) => html("option", { value: run, selected: run === replay.run }, name)));
  byId("run").hidden = replay.runs.length < 2;
  Object.assign(byId("steps"), { max: replay.most_steps, value: moment.steps ?? replay.steps });
  byId("run").disabled = byId("steps").disabled = !connected;
  byId("latest").disabled = !connected || moment.run == null;
}

function draw() {
  if (!view) return;
  const [state, tone] = gone() ? ["No connection", "bad"] : [view.state, view.tone];
  const lines = [...(gone() ? [`No answer for ${seconds(away())}. ${view.if_gone} This is how it stood at ${view.clock}.`] : []), ...view.warnings];
  document.title = `${state} · tickmesh`;
  byId("state").dataset.tone = byId("standing").dataset.tone = tone;
  byId("main").hidden = false;
  byId("main").classList.toggle("stale", gone() || view.stale);
  byId("summary-line").classList.toggle("old", gone());
  const summary = gone() ? `Last known: ${view.summary}` : view.summary;
  for (const [id, text] of Object.entries({ state, clock: view.clock, title: view.title, subtitle: view.subtitle, "summary-line": summary })) setText(byId(id), text);
  byId("warnings").hidden = !lines.length;
  show(byId("warnings"), lines.map((line) => html("p", {}, line)));
  for (const id of ["savings", "figures"]) show(byId(id), view[id].map(figure));
  drawReplay();
  byId("floor").hidden = !view.rooms.length;
  if (!view.rooms.length) return;
  drawPlan();
  drawZones();
  drawTrends();
  byId("listing").hidden = !view.table;
  if (!view.table) return;
  setText(byId("listing-title"), view.table.title);
  byId("rows").classList.toggle("numeric", view.table.numeric);
  showTable(byId("rows"), view.table.columns, view.table.rows, (index) => view.table.failed.includes(index) && "warning");
}

async function follow() {
  for (;;) {
    const asked = moment;
    try {
      // A relative address would keep a password from the page's own, which fetch refuses.
      const address = new URL(`floor?${new URLSearchParams(asked)}`, location.origin + location.pathname);
      view = await (await ask("GET", address, undefined, AbortSignal.timeout(PATIENCE))).json();
      [viewAt, connected] = [Date.now(), true];
      if (view.replay) stayPresent();
    } catch {
      connected = false;
    }
    draw();
    if (asked === moment) await new Promise((resolve) => setTimeout((wake = resolve), PERIOD));
  }
}

function goTo(wanted) {
  moment = wanted;
  wake();
}

byId("run").oninput = (event) => goTo({ run: event.target.value });
byId("steps").oninput = (event) => goTo({ run: view.replay.run, steps: event.target.value });
byId("latest").onclick = () => goTo({});
onWidth(byId("plan"), draw);
follow();
