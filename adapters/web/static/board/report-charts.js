// Draws the bar charts of the Reports page. They are plain elements, so they fit any width and print well.

import { el } from "../dom.js";
import { capitalise } from "./format.js";

/** The most columns that get a label, and the most that show their value. */
const MAX_LABELS = 7;
const MAX_VALUES = 10;

/** Return a round number, at or above `value`, whose half is round too. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 4, 6, 8, 10].find((factor) => factor * power >= value) * power;
}

function sizedBar(colour, dimension, share) {
  const bar = el(`i.${colour}`);
  bar.style[dimension] = `${100 * share}%`;
  return bar;
}

function chartCard(title, legend, ...content) {
  return el("figure.card.report-chart", {}, el("figcaption", {}, el("h3", {}, title), legend), content);
}

/**
 * Return a chart with a column for each period. A period has a `name`, and a short `label` of two lines.
 * Each of the `series` has a `name`, a CSS class `colour` and a value for each period, which may be null.
 * They are stacked, unless they are `shares`, which stand side by side on a scale from 0 to 1.
 */
export function columnChart({ title, periods, series, format, shares = false, emptyText }) {
  const sums = periods.map((_, index) => series.reduce((sum, { values }) => sum + values[index], 0));
  const shown = series.filter(({ values }) => values.some((value) => (shares ? value !== null : value > 0)));
  if (!shown.length) return chartCard(title, null, el("p.nothing", {}, emptyText));
  const top = shares ? 1 : roundUp(Math.max(2, ...sums));
  const labelStep = Math.ceil(periods.length / MAX_LABELS);
  const columns = periods.map(({ name, label }, index) => {
    const known = shown.filter(({ values }) => values[index] !== null);
    const text = `${name}: ${known.map((each) => `${format(each.values[index])} ${each.name}`).join(", ") || "none"}`;
    const bars = shown.map(({ colour, values }) => sizedBar(colour, "height", values[index] / top));
    const value = !shares && periods.length <= MAX_VALUES && sums[index] > 0 && el("b", {}, format(sums[index]));
    const caption = index % labelStep === 0 && el("small", {}, label[0], el("br"), label[1]);
    const attributes = { title: text, role: "img", "aria-label": text };
    return el(`div.${shares ? "beside" : "stacked"}`, attributes, bars, value, caption);
  });
  const scale = [top, top / 2, 0].map((value) => el("small", {}, format(value)));
  const keys = shown.map(({ name, colour }) => el("span.key", {}, el(`i.${colour}`), capitalise(name)));
  return chartCard(
    title,
    series.length > 1 && el("p", {}, keys),
    el("div.plot", {}, el("div.scale", { "aria-hidden": "true" }, scale), el("div.columns", {}, columns)),
  );
}

/** Return a chart with a horizontal bar for each row, which has a `name`, a `value` and its `text`. */
export function rankingChart({ title, rows, colour, emptyText }) {
  if (!rows.length) return chartCard(title, null, el("p.nothing", {}, emptyText));
  const top = Math.max(...rows.map(({ value }) => value));
  const lines = rows.map(({ name, value, text }) => [
    el("span.name", { title: name }, name),
    el("span", {}, sizedBar(colour, "width", value / top)),
    el("small", {}, text),
  ]);
  return chartCard(title, null, el("div.ranking", {}, lines));
}
