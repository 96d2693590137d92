// The reports behind a finding as a small chart: each one a dot, against the shop file's value and the observed one.

import { el } from "../dom.js";
import { day, instantOf, moment } from "./time.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [420, 150, 8, 74, 8, 20];
const LINE = 13;

function svg(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

/** `worded` gives a value as text. The dots stand in their order, evenly spaced; one off the scale sits on its edge. */
export function evidenceChart({ finding, points }, worded) {
  const { stated, observed, low, high } = finding;
  if (!points.length) return el("p.evidence.blank", {}, finding.kind === "failures" ? "No breakdown so far" : "No report to show");
  const inScale = points.filter(({ use }) => use !== "outlier").map(({ value }) => value);
  const values = [stated, observed, ...inScale].filter((value) => value !== null);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  // The scale spans at least half the largest value, or a small difference would look like a large one.
  const margin = Math.max((most - least) * 0.12, ((most || 1) / 2 - (most - least)) / 2);
  const [right, bottom] = [WIDTH - RIGHT, HEIGHT - BOTTOM];
  const y = (value) => Math.max(TOP, Math.min(bottom, bottom - ((value - least + margin) / (most - least + 2 * margin)) * (bottom - TOP)));
  const x = (index) => LEFT + ((index + 0.5) / points.length) * (right - LEFT);
  // Two labels that would cover each other move apart.
  const apart = stated === null || observed === null ? 0 : Math.max(0, LINE - Math.abs(y(stated) - y(observed))) / 2;
  const level = (kind, value, above) =>
    value !== null && svg(
      "g", { class: kind },
      svg("line", { x1: LEFT, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { x: right + 5, y: y(value) + 4 + (above ? -apart : apart) }, worded(value)),
    );
  const dot = ({ at, value, use, order_id: order, machine }, index) =>
    svg(
      "circle", { class: use, cx: x(index), cy: y(value), r: points.length > 80 ? 2 : 3.5 },
      svg("title", {}, [worded(value), order, machine, moment(instantOf(at))].filter(Boolean).join(" · ")),
    );
  const [first, last] = [points[0], points.at(-1)].map(({ at }) => instantOf(at));
  const dated = day(first) === day(last) ? moment : day;
  const has = (use) => points.some((point) => point.use === use);
  const keys = { stated: stated !== null && "Shop file", observed: observed !== null && `Observed${low === null ? "" : ", with its 95% range"}`, older: has("older") && "Before the change", outlier: has("outlier") && "Outlier" };
  return el(
    "figure.evidence", {},
    svg(
      "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${points.length} reports, oldest first` },
      svg("rect", { class: "frame", x: LEFT, y: TOP, width: right - LEFT, height: bottom - TOP }),
      low !== null && high !== null && svg("rect", { class: "range", x: LEFT, y: y(high), width: right - LEFT, height: y(low) - y(high) }),
      level("stated", stated, stated > observed),
      level("observed", observed, stated <= observed),
      points.map(dot),
      svg("text", { x: LEFT, y: HEIGHT - 4 }, dated(first)),
      svg("text", { x: right, y: HEIGHT - 4, "text-anchor": "end" }, dated(last)),
    ),
    el("figcaption", {}, Object.entries(keys).map(([kind, text]) => text && el("span.key", {}, el(`i.${kind}`), text))),
  );
}
