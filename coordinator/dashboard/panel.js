// The tables and charts of panel.py.

import { lineStyle } from "./chart.js";
import { html } from "./dom.js";
import { number } from "./scales.js";

/** The column `bar` is also drawn, against `full` or else its greatest number. */
export function dataTable({ columns, rows, bar, full }, format = number) {
  const most = full ?? Math.max(...rows.map((row) => row[bar] ?? 0));
  const meter = (value) => {
    const length = html("span");
    length.style.width = `${(100 * Math.max(0, value ?? 0)) / (most || 1)}%`;
    return html("td", { class: "meter" }, length);
  };
  const worded = (column) => typeof rows[0]?.[column] === "string" && "text";
  const head = columns.flatMap((name, column) => [html("th", { class: worded(column) }, name), column === bar && html("td")]);
  const cells = (row) =>
    row.flatMap((value, column) => [
      html("td", { class: worded(column) }, typeof value === "string" ? value : format(value)),
      column === bar && meter(value),
    ]);
  const body = rows.map((row) => html("tr", {}, cells(row)));
  return html("div", { class: "scroll" }, html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body)));
}

export function drawPanelChart(chart, { x, lines, x_label, y_label }) {
  chart.draw({ lines: Object.entries(lines).map(([name, y], order) => ({ name, x, y, style: lineStyle(order) })), xLabel: x_label, yLabel: y_label });
}
