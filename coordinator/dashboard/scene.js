// What the dashboard and the report both show: the graph, the charts, the timeline and the events.

import { Chart, COLOUR_COUNT } from "./chart.js";
import { byId, html, refresh, setText, shorten } from "./dom.js";
import { agentName, Graph, graphKey } from "./graph.js";
import { extent, number, RAMP_GRADIENT, roomy, whole } from "./scales.js";
import { spansWithin, Timeline } from "./timeline.js";

/** The name and the unit of the variable that is shown. */
export function quantity(view, graph) {
  return [graph.variables[view.variable] ?? "estimate", view.unit ?? ""];
}

export class SceneView {
  constructor(select) {
    this.network = new Graph(byId("graph"), select);
    this.estimates = new Chart(byId("estimates"), 210);
    this.measures = new Chart(byId("measures"), 170);
    this.timeline = new Timeline(byId("timeline"));
    byId("zoom-in").onclick = () => this.network.zoomBy(2);
    byId("zoom-out").onclick = () => this.network.zoomBy(0.5);
    byId("zoom-fit").onclick = () => this.network.zoomBy(0);
    byId("find").oninput = (event) => this.find(event.target.value, select);
  }

  /** A whole id or label counts before a name that begins so, and that before one that only holds it. */
  find(text, select) {
    const plain = (name) => name.normalize("NFD").replace(/\p{M}/gu, "").trim().toLowerCase();
    const wanted = plain(text);
    const names = this.graph.ids.map((id, agent) => [agentName(this.graph, agent, ""), this.graph.labels[agent], id].map(plain));
    const tests = [(name) => name === wanted, (name) => name.startsWith(wanted), (name) => name.includes(wanted)];
    const agent = wanted ? tests.map((test) => names.findIndex((own) => own.some(test))).find((index) => index >= 0) : null;
    setText(byId("found"), wanted && agent == null ? "No agent has that name." : "");
    if (agent == null) return;
    select(agent);
    this.network.lookAt(agent);
  }

  setGraph(graph) {
    this.graph = graph;
    this.network.set(graph);
    byId("agent-names").replaceChildren(...graph.ids.map((_, agent) => html("option", { value: agentName(graph, agent, "") })));
    const chosen = byId("variable").value;
    byId("variable").replaceChildren(...graph.variables.map((name, index) => html("option", { value: index, selected: String(index) === chosen }, shorten(name, 48))));
    byId("variable-label").hidden = graph.variables.length < 2;
    const thinned = graph.ids.length < graph.agents || graph.edges.length < graph.links;
    const drawn = `Drawn: ${whole(graph.ids.length)} of ${whole(graph.agents)} agents, ${whole(graph.edges.length)} of ${whole(graph.links)} links.`;
    byId("key").replaceChildren(...graphKey(graph), ...(thinned ? [html("li", { class: "muted" }, drawn)] : []));
  }

  draw(view, selected) {
    const { measures, traces } = view;
    const marks = new Map(view.marks);
    const first = measures.ticks[0] ?? 0;
    const range = [first, Math.max(view.tick, first + 1)];
    const shades = spansWithin(view.faults, range).map((span) => [span.from, span.to]);
    const common = { range, shades, integral: true, xLabel: "tick" };
    const [variable, bare] = quantity(view, this.graph);
    const unit = bare ? ` (${bare})` : "";
    const name = `${shorten(variable, 32)}${unit}`;

    const few = this.graph.ids.length <= COLOUR_COUNT;
    let highlighted = 0;
    const lines = traces.agents.map((agent, row) => {
      const singled = few || agent === selected || marks.has(agent);
      const hue = few ? `c${agent}` : singled ? `c${(1 + highlighted++) % COLOUR_COUNT}` : "plain";
      const style = `${hue}${marks.has(agent) ? " dashed" : ""}${agent === selected ? " strong" : ""}`;
      return { name: agentName(this.graph, agent, "agent "), x: traces.ticks, y: traces.lines[row], style, unlisted: !singled };
    });
    lines.sort((one, other) => other.unlisted - one.unlisted);
    const bandName = `range of ${whole(this.graph.ids.length)} agents; ${lines.length} have a line`;
    const band = lines.length < this.graph.ids.length ? { name: bandName, x: traces.ticks, low: traces.low, high: traces.high } : null;
    this.estimates.draw({ ...common, lines, band, yLabel: name });

    const distances = [
      { name: "error (from the optimum)", y: measures.error, style: "c0" },
      { name: "disagreement (from the mean)", y: measures.disagreement, style: "c1 dashed" },
    ];
    const known = distances.filter((line) => line.y.filter((value) => value != null).length > Math.min(1, line.y.length - 1)).map((line) => ({ ...line, x: measures.ticks }));
    this.measures.draw({ ...common, lines: known, log: true, yLabel: `${unit ? "" : "largest "}distance${unit}` });
    this.timeline.draw(view, range);

    const colours = roomy(extent([traces.low, traces.high, view.x]));
    const cut = view.faults.flatMap((fault) => fault.links);
    this.network.draw({ x: view.x, marks, cut, variable, unit: bare }, colours, selected);
    const ends = colours.map((end) => number(end, 3));
    refresh(byId("ramp"), [name, ends], () => {
      const ramp = html("i");
      ramp.style.background = RAMP_GRADIENT;
      return [html("span", {}, `${name}:`), ends[0], ramp, ends[1]];
    });

    refresh(byId("events"), view.events, () =>
      view.events.toReversed().map((event) => html("li", { "data-kind": event.kind }, html("span", {}, `tick ${whole(event.tick)}`), html("span", {}, event.text))),
    );
  }
}
