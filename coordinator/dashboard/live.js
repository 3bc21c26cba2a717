// The dashboard: asks the coordinator for the view, draws it, and passes the controls on.

import { drawAnswer } from "./answer.js";
import { ask, keepSecret, needsSecret, Refusal, stayPresent } from "./client.js";
import { byId, duration, figureList, html, refresh, setText, shorten, themeSwitch } from "./dom.js";
import { Inspector, once } from "./inspector.js";
import { dataTable } from "./panel.js";
import { number, whole } from "./scales.js";
import { quantity, SceneView } from "./scene.js";

const PERIODS = [1, 0.2, 0.05, 0.01, 0.002, 0];
const LIVE = ["starting", "running", "waiting", "paused"];
const WORTH_NAMING = 0.1;
/** Seconds without a new view, after which the coordinator counts as away though no request has failed. */
const OVERDUE = 4;

const wish = { variable: 0, agent: null, span: 0, graph: "" };
const scene = new SceneView(select);
const inspector = new Inspector(byId("inspector"), control, select);
let view = null;
let connected = false;
let viewAt = 0;
let [requests, answered] = [0, 0];
let eagerUntil = 0;
let wake = () => {};
let noticeTimer;

function notify(text) {
  setText(byId("notice"), text);
  byId("notice").hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (byId("notice").hidden = true), 8000);
}

function hurry() {
  eagerUntil = performance.now() + 1500;
  wake();
}

async function control(method, path, body) {
  try {
    const response = await ask(method, path, body);
    await fetchView().catch(() => {}); // so that no button offers what has just been done
    return response;
  } catch (error) {
    notify(error instanceof Refusal ? error.message : "The coordinator did not answer.");
  } finally {
    hurry();
  }
}

function select(agent, neighbour) {
  wish.agent = agent;
  draw();
  if (neighbour != null) inspector.offerLink(neighbour);
  hurry();
}

function drawControls(live) {
  const over = view && !LIVE.includes(view.state);
  const state = connected || over ? view.state : view ? "reconnecting" : "connecting";
  setText(byId("state"), state);
  byId("state").dataset.state = state;
  document.title = `${state} · tickmesh`;
  for (const id of ["pause", "step", "pace"]) byId(id).disabled = !live;
  byId("drill").disabled = !connected;
  if (!view) return;
  setText(byId("pause"), view.pausing ? "Resume" : "Pause");
  refresh(byId("pace"), view.period, () =>
    [...new Set([...PERIODS, view.period])]
      .sort((one, other) => other - one)
      .map((period) => html("option", { value: period, selected: period === view.period }, period ? `${number(1 / period, 3)} tick${period === 1 ? "" : "s"}/s` : "full speed")),
  );
}

function drawHolding() {
  const rows = view.holding
    .filter(([, share]) => share >= WORTH_NAMING)
    .map(([node, share, agents]) => [`node ${node}${agents > 1 ? ` (${whole(agents)} agents)` : ""}`, Math.round(100 * share)]);
  const due = view.waiting_for.length ? `Waiting for ${shorten(view.waiting_for.join(", "), 120)}.` : "";
  const calm = { paused: "Nobody: the run is paused.", running: view.period ? "Nobody stands out: the pace sets the rate." : "Nobody stands out." };
  const shown = view.state === "running" ? rows : [];
  const text = due || (shown.length ? "" : (calm[view.state] ?? "Nobody."));
  if (!connected) return refresh(byId("holding"), null, () => html("p", { class: "muted" }, "The coordinator does not answer."));
  refresh(byId("holding"), [shown, text], () => [
    text && html("p", { class: due ? "" : "muted" }, text),
    shown.length && dataTable({ columns: ["", "time that others wait for it"], rows: shown, bar: 1, full: 100 }, (share) => `${share}%`),
  ]);
}

/** The verdict, the answer and their age. What may no longer be true turns grey, under a line that says why. */
function drawStanding() {
  const [away, over] = [(Date.now() - viewAt) / 1000, !LIVE.includes(view.state)];
  const stale = !over && (!connected || view.state === "waiting");
  const why = connected ? "The run waits for its nodes." : `The coordinator has not answered for ${duration(away)}.`;
  const lines = [...(stale ? [`${why} This is how it stood at tick ${whole(view.tick)}.`] : []), ...view.warnings.map((warning) => `Warning: ${warning}.`)];
  byId("main").classList.toggle("stale", stale);
  byId("warnings").hidden = !lines.length;
  refresh(byId("warnings"), lines, () => lines.map((line) => html("p", {}, line)));
  byId("result").hidden = !view.reason;
  byId("result").dataset.state = stale ? "stale" : view.converged ? "optimal" : view.state;
  setText(byId("verdict"), `${stale ? "At that tick: " : ""}${view.reason ?? ""}`);
  const age = over ? "final" : view.age == null ? "from the record" : `${duration(view.age + away)} old`;
  setText(byId("age"), `tick ${whole(view.tick)}, ${age}`);
  drawAnswer(byId("answer"), view.converged ? view.answer : view.answer.map((table) => ({ ...table, title: `${table.title}, so far` })));
}

function draw() {
  const live = connected && LIVE.includes(view.state);
  drawControls(live);
  if (!view) return;
  setText(byId("title"), view.title || "Dashboard");
  setText(byId("subtitle"), view.last_tick == null ? view.subtitle : `${view.subtitle} · at most ${whole(view.last_tick)} ticks`);
  const [, unit] = quantity(view, scene.graph);
  const distance = (value) => `${number(value, 2)} ${value == null ? "" : unit}`.trim();
  const error = view.measures.error.at(-1);
  const figures = [
    ["tick", whole(view.tick)],
    ["epoch", whole(view.epoch)],
    ["ticks/s", !connected || view.state === "waiting" ? "–" : view.rate < 10 ? number(view.rate, 2) : whole(view.rate)],
    ...(error == null ? [] : [["error", distance(error)]]),
    ["error bound", distance(view.bound)],
    ["disagreement", distance(view.measures.disagreement.at(-1))],
  ];
  refresh(byId("figures"), figures, () => figureList(figures));
  drawStanding();
  scene.draw(view, wish.agent);
  inspector.draw(view, wish.agent, live);
  drawHolding();
}

async function signIn() {
  byId("main").hidden = true;
  byId("login").hidden = false;
  byId("secret").focus();
  await new Promise((resolve) => {
    byId("login").onsubmit = (event) => resolve(event.preventDefault());
  });
  keepSecret(byId("secret").value);
  byId("secret").value = "";
  byId("login").hidden = byId("notice").hidden = true;
}

/** Asks for the view and draws it. Returns the milliseconds that the drawing took. */
async function fetchView() {
  const asked = ++requests;
  const answer = await (await ask("POST", "view", wish)).json();
  if (asked < answered) return 0;
  if (!connected && view?.pausing && !answer.pausing) notify("The pause has ended with the last coordinator, and the run goes on.");
  [view, viewAt, connected, answered] = [answer, Date.now(), true, asked];
  stayPresent();
  const began = performance.now();
  show();
  return performance.now() - began;
}

function show() {
  byId("main").hidden = false;
  if (view.graph && view.key !== wish.graph) {
    const sameRun = view.key.split(".")[0] === wish.graph.split(".")[0];
    Object.assign(wish, { graph: view.key, agent: sameRun ? wish.agent : null });
    scene.setGraph(view.graph);
    inspector.setGraph(view.graph);
  }
  draw();
}

/** One request at a time. It asks less often if drawing is slow, or if the run could use the processor. */
async function follow() {
  if (needsSecret()) await signIn();
  for (;;) {
    let rest = 1000;
    try {
      const drawing = await fetchView();
      const usual = view.period >= 0.01 ? 250 : 1500;
      rest = Math.min(2500, Math.max(["running", "waiting"].includes(view.state) ? usual : 1000, 8 * drawing));
    } catch (error) {
      connected = false;
      draw();
      if (error.status === 401) {
        notify("That is not this run's secret.");
        await signIn();
        continue;
      }
      if (error.status === 403) notify(error.message);
    }
    if (performance.now() < eagerUntil && connected) rest = 200;
    await new Promise((resolve) => setTimeout((wake = resolve), rest));
  }
}

async function saveDrill() {
  const response = await control("GET", "drill");
  if (!response) return;
  const link = html("a", { href: URL.createObjectURL(await response.blob()), download: "drill.toml" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  notify("Replay it with: tickmesh drill drill.toml");
}

byId("pause").onclick = once(() => control("POST", view.pausing ? "control/resume" : "control/pause"));
byId("step").onclick = () => control("POST", "control/step");
byId("pace").onchange = (event) => control("POST", "control/pace", { period: Number(event.target.value) });
byId("drill").onclick = once(saveDrill);
for (const name of ["variable", "span"]) {
  byId(name).oninput = (event) => {
    wish[name] = Math.min(1e9, Math.max(0, Math.floor(Number(event.target.value))));
    hurry();
  };
}
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select")) return;
  const id = { p: "pause", s: "step" }[event.key.toLowerCase()];
  if (id) byId(id).click();
});
byId("span-label").hidden = false;
themeSwitch(byId("theme"));
setInterval(() => {
  if (!view || Date.now() - viewAt < 1000 * OVERDUE) return;
  connected = false;
  draw();
}, 1000);
follow();
