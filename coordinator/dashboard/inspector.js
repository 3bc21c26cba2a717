// The selected agent, the ways to break it, and the faults that can be healed.

import { duration, html, refresh, setText } from "./dom.js";
import { agentName } from "./graph.js";
import { neighboursOf } from "./layout.js";
import { extent, number, whole } from "./scales.js";
import { quantity } from "./scene.js";

function contactFacts(contact, selected) {
  if (contact?.agent !== selected) return [];
  return [
    contact.age == null ? "no sample yet" : `${duration(contact.age)} old`,
    contact.coordinator ? "hears the coordinator" : "no word from its node",
    ...(contact.silent.length ? [`does not hear ${contact.silent.join(", ")}`] : []),
  ];
}

/** A handler that takes a double click for one, and no click while the last is under way. */
export function once(action) {
  let busy = false;
  return async (event) => {
    if (busy || event.detail > 1) return;
    busy = true;
    await action().finally(() => (busy = false));
  };
}

export class Inspector {
  /** `control(method, path, body)` sends a request; `select(agent)` changes the selection. */
  constructor(element, control, select) {
    Object.assign(this, { element, control });
    const choose = () => select(this.agent.value === "" ? null : Number(this.agent.value));
    const inject = (fault) => once(() => control("POST", "faults", fault(this.ids[this.selected])));
    const button = (label, fault, style) => html("button", { class: style, click: inject(fault) }, label);
    const held = () => (this.value.value === "" ? {} : { value: this.value.valueAsNumber });
    this.agent = html("select", { id: "agent", change: choose });
    this.summary = html("span", { id: "summary" });
    this.value = html("input", { type: "number", step: "any", placeholder: "as it is" });
    this.ticks = html("input", { type: "number", min: 1, value: 5, "aria-label": "Ticks of delay" });
    this.neighbour = html("select", { change: () => this.draw(this.view, this.selected, this.live) });
    this.stubborn = button("Make stubborn", (id) => ({ kind: "stubborn", nodes: [id], ...held() }));
    this.delay = button("Delay", (id) => ({ kind: "delayed", nodes: [id], ticks: this.ticks.valueAsNumber }));
    this.cut = button("Cut link", (id) => ({ kind: "cut", links: [[id, this.ids[this.neighbour.value]]] }));
    this.kill = button("Kill", (id) => ({ kind: "crash", nodes: [id] }), "danger");
    const pair = (action, ...label) => html("span", { class: "pair" }, action, html("label", {}, label));
    this.actions = html(
      "div",
      { class: "row" },
      pair(this.stubborn, "at", this.value),
      pair(this.delay, "by", this.ticks, "ticks"),
      pair(this.cut, "to", this.neighbour),
      this.kill,
    );
    this.faults = html("ul", { class: "faults", "aria-label": "Active faults" });
    element.append(html("div", { class: "row" }, html("label", {}, "Agent", this.agent), this.summary), this.actions, this.faults);
    element.hidden = false;
  }

  setGraph(graph) {
    const { ids, edges } = graph;
    Object.assign(this, { graph, ids });
    this.neighbours = neighboursOf(ids.length, edges);
    this.agent.replaceChildren(html("option", { value: "" }, "none"), ...ids.map((_, agent) => this.option(agent)));
    this.selected = null;
  }

  option(agent) {
    return html("option", { value: agent }, agentName(this.graph, agent, "", 24));
  }

  offerLink(neighbour) {
    this.neighbour.value = neighbour;
    this.draw(this.view, this.selected, this.live);
    this.cut.focus();
  }

  draw(view, selected, live) {
    if (selected !== this.selected) this.choose(view, selected);
    Object.assign(this, { view, selected, live });
    // A fault that was just started or healed takes effect at the end of the window.
    const open = view.faults.filter((fault) => fault.start <= view.next_stand && (fault.stop ?? Infinity) > Math.max(view.next_stand, fault.start + 1));
    const marks = new Map(view.marks).get(selected) ?? [];
    const under = (kind) => open.some((fault) => fault.kind === kind && fault.agents.includes(selected));
    const ends = [selected, Number(this.neighbour.value)];
    const severed = open.some((fault) => fault.links.some((link) => ends.every((end) => link.includes(end))));
    const out = !live || marks.includes("lost") || under("crash");
    const focused = this.element.contains(document.activeElement) && document.activeElement;

    this.actions.hidden = selected == null;
    this.kill.disabled = out;
    this.stubborn.disabled = out || under("stubborn");
    this.delay.disabled = out || under("delayed");
    this.cut.disabled = out || severed || !this.neighbour.length;
    this.summary.className = selected == null ? "muted" : "";
    const gone = marks.includes("lost") && !under("crash") ? ["start its node again to bring it back"] : [];
    const [variable, unit] = quantity(view, this.graph);
    const estimate = view.x[selected] == null ? [] : [`${variable} ${number(view.x[selected], 6)} ${unit}`.trim()];
    const decision = view.agent === selected ? view.decision.map((amount) => `${amount < 0 ? "uses" : "makes"} ${number(Math.abs(amount), 6)} ${view.decision_unit ?? ""}`.trim()) : [];
    const facts = [...estimate, ...decision, ...marks, ...gone, ...(live ? contactFacts(view.contact, selected) : [])];
    setText(this.summary, selected == null ? "Select an agent or a link to break it." : facts.join(" · "));
    refresh(this.faults, [open.map((fault) => [fault.id, fault.text]), live], () => open.map((fault) => this.entry(fault)));
    if (focused && (focused.disabled || !focused.isConnected)) {
      const next = focused.isConnected && this.faults.querySelector("li:last-child button");
      (next || this.agent).focus({ preventScroll: true });
    }
  }

  /** Offer a stubborn value just outside what has been seen, so that its pull shows. */
  choose(view, selected) {
    this.agent.value = selected ?? "";
    if (selected == null) return;
    this.neighbour.replaceChildren(...this.neighbours[selected].map((agent) => this.option(agent)));
    const [low, high] = extent([view.traces.low, view.traces.high]) ?? [0, 0];
    this.value.value = Number((high + Math.max(0.5 * (high - low), 0.1 * Math.abs(high)) || 1).toPrecision(2));
  }

  entry(fault) {
    const verb = fault.agents.length ? "Restore" : "Heal";
    const click = once(() => this.control("DELETE", `faults/${fault.id}`));
    return html(
      "li",
      {},
      html("span", {}, fault.text, html("span", { class: "muted" }, ` since tick ${whole(fault.start)}`)),
      html("button", { click, disabled: !this.live, "aria-label": `${verb} ${fault.text}` }, verb),
    );
  }
}
