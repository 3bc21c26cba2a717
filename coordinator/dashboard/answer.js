// The answer: a few values side by side, or else a table.

import { figureList, html, refresh } from "./dom.js";
import { dataTable } from "./panel.js";

const MOST_SIDE_BY_SIDE = 16;
const LONGEST_VALUE = 40;

function answerPart(table) {
  const { title, columns, rows } = table;
  const withErrors = columns[2] === "standard error";
  const brief = rows.length <= MOST_SIDE_BY_SIDE && (columns.length === 2 || withErrors) && rows.every((row) => row[1].length <= LONGEST_VALUE);
  const value = (row) => [row[1], withErrors && html("small", {}, ` ± ${Number(Number(row[2]).toPrecision(2))}`)];
  const body = brief ? html("dl", { class: "figures" }, figureList(rows.map((row) => [row[0], value(row)]))) : dataTable(table);
  return html("div", {}, html("h2", {}, title, brief && withErrors && html("span", { class: "muted" }, " ± standard error")), body);
}

export function drawAnswer(element, tables) {
  element.hidden = !tables.length;
  const scrolled = [...element.querySelectorAll(".scroll")].map((box) => [box.scrollLeft, box.scrollTop]);
  refresh(element, tables, () => tables.map(answerPart));
  element.querySelectorAll(".scroll").forEach((box, index) => box.scrollTo(...(scrolled[index] ?? [0, 0])));
}
