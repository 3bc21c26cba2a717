// The report: draws the data that the page holds.

import { Chart, lineStyle } from "./chart.js";
import { byId, themeSwitch } from "./dom.js";
import { drawPanelChart } from "./panel.js";
import { extent } from "./scales.js";
import { SceneView } from "./scene.js";

function showRun(run) {
  let selected = null;
  const draw = () => scene.draw({ ...run, ...(run.variables[byId("variable").value] ?? run.variables[0]) }, selected);
  const scene = new SceneView((agent) => {
    selected = agent;
    draw();
  });
  scene.setGraph(run.graph);
  byId("variable").oninput = draw;
  draw();
  if (byId("cost")) {
    const lines = [{ name: "cost", x: run.measures.ticks, y: run.cost, style: lineStyle(0), unlisted: true }];
    new Chart(byId("cost"), 200).draw({ lines, integral: true, xLabel: "tick", yLabel: "cost" });
  }
}

function showComparison(runs) {
  const charts = ["error", "disagreement"].map((measure) => [measure, new Chart(byId(measure), 280)]);
  const draw = () => {
    const against = byId("against").value;
    for (const [measure, chart] of charts) {
      const lines = runs.map((run, index) => ({
        name: extent([run[measure]]) ? run.name : `${run.name} (not known)`,
        x: run[against],
        y: run[measure],
        style: lineStyle(index),
      }));
      chart.draw({ lines, log: true, integral: against !== "seconds", xLabel: against, yLabel: `${measure} (log scale)` });
    }
  };
  byId("against").onchange = draw;
  draw();
}

const recorded = JSON.parse(byId("data").textContent);
themeSwitch(byId("theme"));
if (recorded.run) showRun(recorded.run);
document.querySelectorAll("[data-chart]").forEach((slot, index) => drawPanelChart(new Chart(slot, 240), recorded.charts[index]));
if (recorded.runs) showComparison(recorded.runs);
