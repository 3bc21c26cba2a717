// A line chart in SVG, with a legend and a readout under the pointer.

import { html, onWidth, refresh, shorten, svg } from "./dom.js";
import { extent, linearScale, logScale, number, roomy } from "./scales.js";

export const MARGIN = { left: 64, right: 18, top: 8, bottom: 36 };
export const COLOUR_COUNT = 10;

/** Every other line is dashed, so that one that lies on another still shows both. */
export const lineStyle = (order) => `c${order % COLOUR_COUNT}${order % 2 ? " dashed" : ""}`;

/** Charts of one width share this, so that their ticks line up. */
export const horizontal = (range, width, integral) =>
  linearScale(range, [MARGIN.left, width - MARGIN.right], (width - MARGIN.left) / 80, integral);

export function bottomAxis(x, width, base, title) {
  return [
    svg("path", { class: "axis", d: `M${MARGIN.left} ${base + 0.5}H${width - MARGIN.right}` }),
    ...x.ticks.map((tick) => svg("text", { x: x.at(tick), y: base + 15, "text-anchor": "middle" }, x.label(tick))),
    svg("text", { x: (MARGIN.left + width - MARGIN.right) / 2, y: base + 31, "text-anchor": "middle" }, title),
  ];
}

const place = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;

function linePath(xs, ys, x, y) {
  return ys
    .map((value, index) => {
      if (value == null) return "";
      const point = place(x.at(xs[index]), y.at(value));
      return ys[index - 1] == null ? `M${point}h0` : `L${point}`;
    })
    .join("");
}

function bandPath(band, x, y) {
  const stretches = [[]];
  band.low.forEach((value, index) => (value == null ? stretches.push([]) : stretches.at(-1).push(index)));
  const side = (ys, indices) => indices.map((index) => place(x.at(band.x[index]), y.at(ys[index])));
  return stretches.map((indices) => (indices.length ? `M${[...side(band.low, indices), ...side(band.high, indices.toReversed())].join("L")}z` : "")).join("");
}

export class Chart {
  constructor(element, height) {
    this.height = height;
    this.picture = svg("svg", { role: "img", height, width: "100%" });
    this.legend = html("ul", { class: "legend" });
    this.readout = html("div", { class: "readout", hidden: true });
    this.pin = html("div", { class: "pin", hidden: true });
    this.element = element;
    element.classList.add("chart");
    element.append(this.picture, this.legend, this.pin, this.readout);
    this.picture.addEventListener("pointermove", (event) => this.point(event));
    this.picture.addEventListener("pointerleave", () => this.point(null));
    onWidth(element, () => this.content && this.draw(this.content));
  }

  /**
   * `lines` have a name, x, y and a style (CSS classes); `unlisted` keeps one out of the legend.
   * Optional: `range` of x, `log`, `integral` x, a `band` from low to high, and `shades` as pairs of x.
   */
  draw(content) {
    this.content = content;
    const { lines, band, log, xLabel, yLabel, shades = [] } = content;
    const width = this.element.clientWidth;
    const base = this.height - MARGIN.bottom;
    if (!width) return;
    const values = [...lines.map((line) => line.y), band?.low ?? [], band?.high ?? []];
    const x = horizontal(content.range ?? roomy(extent(lines.map((line) => line.x))), width, content.integral);
    const places = [base, MARGIN.top];
    const y = log ? logScale(values, places, base / 24) : linearScale(roomy(extent(values), 0.06), places, base / 30);
    this.scales = { x, y };
    const across = y.ticks.map((tick) => `M${MARGIN.left} ${Math.round(y.at(tick)) + 0.5}H${width - MARGIN.right}`);
    const middle = (base + MARGIN.top) / 2;
    this.picture.setAttribute("aria-label", `${yLabel} against ${xLabel}`);
    this.picture.replaceChildren(
      svg("path", { class: "grid", d: across.join("") }),
      svg("path", { class: "shade", d: shades.map(([from, to]) => `M${x.at(from)} ${base}V${MARGIN.top}H${x.at(to)}V${base}z`).join("") }),
      svg("path", { class: "band", d: band ? bandPath(band, x, y) : "" }),
      ...y.ticks.map((tick) => svg("text", { x: MARGIN.left - 7, y: y.at(tick) + 4, "text-anchor": "end" }, y.label(tick))),
      svg("text", { transform: `translate(11 ${middle}) rotate(-90)`, "text-anchor": "middle" }, yLabel),
      ...bottomAxis(x, width, base, xLabel),
      ...lines.map((line) => svg("path", { class: `line ${line.style}`, d: linePath(line.x, line.y, x, y) })),
    );
    const entries = lines.filter((line) => !line.unlisted).map((line) => [line.name, line.style]);
    if (band) entries.push([band.name, "area"]);
    refresh(this.legend, entries, () =>
      entries.map(([name, style]) => html("li", {}, html("i", { class: style }), html("span", {}, name))),
    );
    this.point(this.pointer);
  }

  /** Name the sample that is nearest to the pointer. */
  point(event) {
    this.pointer = event;
    let best = null;
    if (event && this.scales) {
      const box = this.picture.getBoundingClientRect();
      for (const line of this.content.lines) {
        line.y.forEach((value, index) => {
          if (value == null) return;
          const [left, top] = [this.scales.x.at(line.x[index]), this.scales.y.at(value)];
          const distance = Math.hypot(box.left + left - event.clientX, box.top + top - event.clientY);
          if (distance < (best?.distance ?? 40)) best = { distance, left, top, line, index };
        });
      }
    }
    this.readout.hidden = this.pin.hidden = !best;
    if (!best) return;
    const { line, index, left, top } = best;
    this.readout.textContent = `${shorten(line.name, 30)}: ${number(line.y[index], 6)}\n${this.content.xLabel} ${number(line.x[index], 7)}`;
    const fits = left + 10 + this.readout.offsetWidth < this.element.clientWidth;
    Object.assign(this.pin.style, { left: `${left}px`, top: `${top}px` });
    Object.assign(this.readout.style, { left: `${fits ? left + 10 : left - 10 - this.readout.offsetWidth}px`, top: `${top - 20}px` });
  }
}
