// Draws the reports behind a drift finding as dots, with lines for the shop file's value and the observed value.

import { el } from "../dom.js";
import { formatDateTime, formatDay, parseInstant } from "./time.js";

const WIDTH = 420;
const HEIGHT = 150;
const MARGIN_LEFT = 8;
const MARGIN_RIGHT = 74;
const MARGIN_TOP = 8;
const MARGIN_BOTTOM = 20;
const LABEL_HEIGHT = 13;

/** Create an SVG element. Falsy children are left out. */
function svg(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

/**
 * Return the chart for a finding and its reports. `formatValue` turns a value into text.
 * The dots are evenly spaced, oldest first. A dot outside the scale is drawn on its edge.
 */
export function evidenceChart({ finding, points }, formatValue) {
  const { stated, observed, low, high } = finding;
  if (!points.length) {
    return el("p.evidence.blank", {}, finding.kind === "failures" ? "No breakdown so far" : "No report to show");
  }
  const inScale = points.filter(({ use }) => use !== "outlier").map(({ value }) => value);
  const values = [stated, observed, ...inScale].filter((value) => value !== null);
  const min = Math.min(...values);
  const max = Math.max(...values);
  // The scale spans at least half the largest value, or a small difference would look like a large one.
  const margin = Math.max((max - min) * 0.12, ((max || 1) / 2 - (max - min)) / 2);
  const right = WIDTH - MARGIN_RIGHT;
  const bottom = HEIGHT - MARGIN_BOTTOM;
  const y = (value) => {
    const share = (value - min + margin) / (max - min + 2 * margin);
    return Math.max(MARGIN_TOP, Math.min(bottom, bottom - share * (bottom - MARGIN_TOP)));
  };
  const x = (index) => MARGIN_LEFT + ((index + 0.5) / points.length) * (right - MARGIN_LEFT);
  // Two labels that would cover each other move apart.
  const labelShift =
    stated === null || observed === null ? 0 : Math.max(0, LABEL_HEIGHT - Math.abs(y(stated) - y(observed))) / 2;
  const levelLine = (kind, value, above) =>
    value !== null &&
    svg(
      "g",
      { class: kind },
      svg("line", { x1: MARGIN_LEFT, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { x: right + 5, y: y(value) + 4 + (above ? -labelShift : labelShift) }, formatValue(value)),
    );
  const dot = ({ at, value, use, order_id: order, machine }, index) =>
    svg(
      "circle",
      { class: use, cx: x(index), cy: y(value), r: points.length > 80 ? 2 : 3.5 },
      svg(
        "title",
        {},
        [formatValue(value), order, machine, formatDateTime(parseInstant(at))].filter(Boolean).join(" · "),
      ),
    );
  const [first, last] = [points[0], points.at(-1)].map(({ at }) => parseInstant(at));
  const formatDate = formatDay(first) === formatDay(last) ? formatDateTime : formatDay;
  const hasPoints = (use) => points.some((point) => point.use === use);
  const legend = {
    stated: stated !== null && "Shop file",
    observed: observed !== null && `Observed${low === null ? "" : ", with its 95% range"}`,
    older: hasPoints("older") && "Before the change",
    outlier: hasPoints("outlier") && "Outlier",
  };
  return el(
    "figure.evidence",
    {},
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${points.length} reports, oldest first` },
      svg("rect", {
        class: "frame",
        x: MARGIN_LEFT,
        y: MARGIN_TOP,
        width: right - MARGIN_LEFT,
        height: bottom - MARGIN_TOP,
      }),
      low !== null &&
        high !== null &&
        svg("rect", {
          class: "range",
          x: MARGIN_LEFT,
          y: y(high),
          width: right - MARGIN_LEFT,
          height: y(low) - y(high),
        }),
      levelLine("stated", stated, stated > observed),
      levelLine("observed", observed, stated <= observed),
      points.map(dot),
      svg("text", { x: MARGIN_LEFT, y: HEIGHT - 4 }, formatDate(first)),
      svg("text", { x: right, y: HEIGHT - 4, "text-anchor": "end" }, formatDate(last)),
    ),
    el(
      "figcaption",
      {},
      Object.entries(legend).map(([kind, text]) => text && el("span.key", {}, el(`i.${kind}`), text)),
    ),
  );
}
