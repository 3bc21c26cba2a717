// The network: agents coloured by estimate, with a shape and a word for each thing that is wrong.

import { html, onWidth, shorten, svg } from "./dom.js";
import { layOut, mapped, nameSpots, parted } from "./layout.js";
import { colour, extent, number } from "./scales.js";
import { Zoom } from "./zoom.js";

const MOST_NAMED = 40;
const MOST_CLICKABLE_LINKS = 300;
const ARROWS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

const cross = (size, x = 0, y = 0) => `M${x - size} ${y - size}l${2 * size} ${2 * size}m0 ${-2 * size}l${-2 * size} ${2 * size}`;

/** The body comes first. */
function glyph(marks, r) {
  const has = (mark) => marks.includes(mark);
  const shape = ["lost", "silent", "stubborn"].find(has) ?? (marks.some((mark) => !["late", "suspect"].includes(mark)) ? "faulty" : "");
  const outline = { stubborn: `M${-r} ${-r}H${r}V${r}H${-r}z`, faulty: `M0 ${-1.3 * r}L${1.3 * r} 0 0 ${1.3 * r} ${-1.3 * r} 0z` }[shape];
  const flag = Math.max(5, 0.55 * r);
  return [
    svg(outline ? "path" : "circle", { class: `body ${shape}`, ...(outline ? { d: outline } : { r }) }),
    has("lost") && svg("path", { class: "cross", d: cross(0.45 * r) }),
    has("late") && svg("circle", { class: "ring", r: r + 4 }),
    has("suspect") && svg("path", { class: "flag", d: `M${r} ${-r - flag}l${flag} ${1.8 * flag}h${-2 * flag}z` }),
  ].filter(Boolean);
}

/** A label comes with its id, since labels may repeat and faults go by ids. A bare id comes after `prefix`. */
export function agentName({ ids, labels }, agent, prefix, most = Infinity) {
  const id = shorten(ids[agent], most);
  return labels[agent] === ids[agent] ? `${prefix}${id}` : `${shorten(labels[agent], most)} (${id})`;
}

/** An arrowhead a little past the middle of a link. */
function arrow([x, y], [toX, toY], size) {
  const length = Math.hypot(toX - x, toY - y) || 1;
  const [along, across] = [(size * (toX - x)) / length, (size * (toY - y)) / length];
  return `M${x + 0.58 * (toX - x) + along} ${y + 0.58 * (toY - y) + across}l${-2 * along - 0.8 * across} ${-2 * across + 0.8 * along}l${1.6 * across} ${-1.6 * along}z`;
}

export function graphKey({ one_way }) {
  const entry = (name, parts) => html("li", {}, svg("svg", { width: 22, height: 22, viewBox: "-11 -11 22 22", fill: "none" }, parts), html("span", {}, name));
  return [
    ...["stubborn", "late", "suspect", "silent", "lost", "other fault"].map((mark) => entry(mark, glyph([mark], 5.5))),
    entry("cut link", [svg("path", { class: "edge cut", d: "M-11 0H11" }), svg("path", { class: "cross", d: cross(3) })]),
    ...(one_way.length ? [entry("one-way link", [svg("path", { class: "edge", d: "M-11 0H11" }), svg("path", { class: "arrow", d: arrow([-11, 0], [11, 0], 5) })])] : []),
  ];
}

export class Graph {
  /** `select(agent, neighbour)` gets an agent's number or null, and a second one if a link was chosen. */
  constructor(element, select) {
    Object.assign(this, { element, select });
    const label = "The network. Arrow keys select an agent.";
    this.picture = svg("svg", { width: "100%", tabindex: 0, role: "application", "aria-label": label });
    element.append(this.picture);
    this.zoom = new Zoom(this.picture, () => this.shown && (this.place(), this.draw(...this.shown)));
    this.picture.addEventListener("click", (event) => {
      if (this.zoom.dragged) return;
      const { number: agent, neighbour } = event.target.closest("[data-number]")?.dataset ?? {};
      select(agent == null ? null : Number(agent), neighbour == null ? null : Number(neighbour));
    });
    this.picture.addEventListener("keydown", (event) => this.press(event));
    onWidth(element, () => this.shown && (this.build(), this.draw(...this.shown)));
  }

  press(event) {
    const [step, size, selected] = [ARROWS[event.key], this.graph.ids.length, this.shown[2]];
    if (!size || (!step && event.key !== "Escape")) return;
    event.preventDefault();
    this.select(step ? (selected == null ? 0 : (selected + step + size) % size) : null);
  }

  /** Around the selected agent, if there is one. */
  zoomBy(factor) {
    const selected = this.shown?.[2];
    if (selected == null) this.zoom.show(factor * this.zoom.scale);
    else this.zoom.lookAt(this.whole[selected], factor * this.zoom.scale);
  }

  /** Near enough for its neighbours to have room for their names. */
  lookAt(agent) {
    this.zoom.lookAt(this.whole[agent], Math.max(this.zoom.scale, this.whole.length > MOST_NAMED ? Math.sqrt(this.whole.length / 12) : 1));
  }

  set(graph) {
    this.graph = graph;
    this.map = mapped(graph.places, graph.edges);
    this.points = this.map ?? layOut(graph.ids.length, graph.edges);
    this.build();
  }

  build() {
    const { ids, edges } = this.graph;
    const width = (this.width = this.element.clientWidth || 400);
    const named = ids.length <= MOST_NAMED;
    const height = Math.min(named ? 350 : 400, width);
    const [across, down] = [0, 1].map((axis) => extent([this.points.map((point) => point[axis])]) ?? [0, 0]);
    const room = [width - (named ? 90 : 40), height - (named ? 84 : 40)];
    const scale = Math.min(room[0] / (across[1] - across[0] || 1), room[1] / (down[1] - down[0] || 1));
    this.zoom.size = [width, height];
    this.whole = this.points.map(([x, y]) => [
      width / 2 + scale * (x - (across[0] + across[1]) / 2),
      height / 2 + scale * (y - (down[0] + down[1]) / 2),
    ]);
    this.least = Math.max(2.5, Math.min(16, (0.17 * height) / Math.sqrt(ids.length)));
    if (this.map) {
      this.least = Math.max(2.5, 0.55 * this.least); // a map has its crowded corners
      this.whole = parted(this.whole, 2 * this.least + 1, [width, height]);
    }
    this.agents = ids.map((id, index) => ({ group: svg("g", { class: "agent", "data-number": index, "data-agent": id }) }));
    this.links = ["edge", "edge idle", "edge cut", "cross", "arrow"].map((style) => svg("path", { class: style }));
    this.halo = svg("circle", { class: "halo" });
    this.picture.setAttribute("height", height);
    this.picture.classList.toggle("crowded", edges.length > MOST_CLICKABLE_LINKS);
    this.reaches = (edges.length > MOST_CLICKABLE_LINKS ? [] : edges).map((edge) => svg("path", { class: "reach", "data-number": edge[0], "data-neighbour": edge[1] }));
    this.picture.replaceChildren(...this.links, ...this.reaches, this.halo, ...this.agents.map(({ group }) => group));
    this.place();
  }

  /** For the present zoom. The agents in view get their names if they are few enough. */
  place() {
    const { size, scale } = this.zoom;
    this.places = this.whole.map((place) => this.zoom.at(place));
    this.radius = Math.max(this.least, Math.min(7, this.least * Math.sqrt(scale)));
    const inView = this.places.flatMap((place, index) => (place.every((value, axis) => value >= 0 && value <= size[axis]) ? [index] : []));
    const names = this.graph.labels.map((label) => shorten(label, 14));
    const named = inView.length <= MOST_NAMED ? inView : [];
    const spots = this.map ? nameSpots(named.map((index) => this.places[index]), named.map((index) => names[index]), this.radius, size) : named.map(() => "below");
    const spotOf = new Map(named.map((index, order) => [index, spots[order]]));
    this.agents.forEach((agent, index) => {
      Object.assign(agent, { name: names[index], spot: spotOf.get(index), look: null });
      agent.group.setAttribute("transform", `translate(${this.places[index]})`);
    });
    this.reaches.forEach((reach, index) => reach.setAttribute("d", this.segment(this.graph.edges[index])));
    this.halo.setAttribute("r", Math.max(this.radius, 5) + 9);
    this.linksKey = null;
  }

  segment([first, second]) {
    return `M${this.places[first]}L${this.places[second]}`;
  }

  /** `state` has each agent's value `x`, its `marks` and the `cut` links; `range` spans the colours. */
  draw(state, range, selected) {
    this.shown = [state, range, selected];
    this.drawLinks(state);
    this.agents.forEach((agent, index) => {
      const marks = state.marks.get(index) ?? [];
      const look = String([marks, index === selected]);
      if (agent.look !== look) this.dress(Object.assign(agent, { look }), index, marks, state.marks.size, index === selected);
      const value = state.x[index];
      const fill = value == null ? "none" : colour((value - range[0]) / (range[1] - range[0]));
      if (agent.fill !== fill) agent.body.setAttribute("fill", (agent.fill = fill));
    });
    this.halo.setAttribute("visibility", selected == null ? "hidden" : "visible");
    if (selected != null) this.halo.setAttribute("transform", `translate(${this.places[selected]})`);
  }

  dress(agent, index, marks, marked, selected) {
    const crowded = this.graph.ids.length > MOST_NAMED;
    const r = marks.length ? Math.max(this.radius, 6) : this.radius;
    const parts = glyph(marks, r);
    const worded = marks.length > 0 && (!crowded || marked <= 10);
    const title = svg("title");
    Object.assign(agent, { marks: marks.join(", "), body: parts[0], fill: null });
    agent.group.dataset.marks = agent.marks;
    agent.group.onpointerenter = () => {
      const { x, variable, unit } = this.shown[0];
      title.textContent = `${agentName(this.graph, index, "agent ")}: ${variable} ${number(x[index], 6)} ${unit} ${agent.marks}`;
    };
    const [x, y] = Array.isArray(agent.spot) ? agent.spot : [0, r + 17];
    if (worded || selected || agent.spot) parts.push(svg("text", { class: selected ? "name chosen" : "name", x, y }, selected ? shorten(this.graph.labels[index], 30) : agent.name));
    const [reach, left] = [3.8 * agent.marks.length, this.places[index][0]];
    const inward = Math.max(reach - left, Math.min(0, this.width - reach - left));
    if (worded) parts.push(svg("text", { class: "marks", x: inward, y: y < -r ? r + 17 : -1.5 * r - 5 }, agent.marks));
    agent.group.replaceChildren(title, ...parts);
    if (marks.length || selected) this.picture.append(agent.group); // on top of its neighbours
  }

  drawLinks({ marks, cut }) {
    const lost = new Set([...marks].filter(([, words]) => words.includes("lost")).map(([agent]) => agent));
    const key = JSON.stringify([[...lost], cut]);
    if (key === this.linksKey) return;
    this.linksKey = key;
    const severed = new Set(cut.map(String));
    const whole = this.graph.edges.filter((edge) => !severed.has(String(edge)));
    const idle = (edge) => edge.some((agent) => lost.has(agent));
    const lines = (edges) => edges.map((edge) => this.segment(edge)).join("");
    const middle = ([first, second]) => [0, 1].map((axis) => (this.places[first][axis] + this.places[second][axis]) / 2);
    const paths = [
      lines(whole.filter((edge) => !idle(edge))),
      lines(whole.filter(idle)),
      lines(cut),
      cut.map((edge) => cross(4, ...middle(edge))).join(""),
      this.graph.one_way.map(([from, to]) => arrow(this.places[from], this.places[to], Math.min(6, this.radius + 1))).join(""),
    ];
    this.links.forEach((path, index) => path.setAttribute("d", paths[index]));
  }
}
