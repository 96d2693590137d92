// One frame of the Gantt chart. It costs a step for each operation, and drawing only for those in view.

import { drawAxis, drawPresent, ticks } from "./axis.js";
import { deadline, moment } from "./time.js";
import { AXIS } from "./view.js";

// Red is kept for lateness, orange for risk, strong green for running work and amber for changeovers.
const SHADES = ["#9cc3f0", "#9adbd0", "#c3b4ee", "#d6dd9a", "#e6b9dd", "#8fd0e8", "#d9c7a8", "#b2bfd6"];
const [CLOSED, DONE, GRID, CHANGEOVER] = ["#e6eaef", "#d3d9e0", "rgb(20 32 46 / 7%)", "#e9a820"];
const [RISKY, SPREAD] = ["#e2690f", "rgb(18 87 196 / 11%)"];
const [FADED, NARROWEST] = [0.22, 0.75];
/** Closed time of fewer pixels is not drawn: weeks of short breaks would shred every bar and leave no room for a label. */
const LEAST_GAP = 3;
export const shadeOf = (order) => SHADES[order.shade % SHADES.length];

export class Painter {
  constructor(canvas, view) {
    const style = getComputedStyle(canvas);
    const names = ["card", "ink", "muted", "line", "accent", "good", "bad"];
    this.colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    this.colours.font = style.fontFamily;
    this.fonts = { bold: `600 12px ${style.fontFamily}`, small: `11px ${style.fontFamily}` };
    this.pen = canvas.getContext("2d", { alpha: false });
    this.view = view;
    this.widths = new Map();
    this.hatches = { down: this.hatch("#fde4e2", "#f0a9a3"), maintenance: this.hatch("#ece6fa", "#c2b3ea") };
  }

  hatch(ground, stripe) {
    const tile = Object.assign(document.createElement("canvas"), { width: 10, height: 10 });
    const pen = Object.assign(tile.getContext("2d"), { fillStyle: ground, strokeStyle: stripe, lineWidth: 2 });
    pen.fillRect(0, 0, 10, 10);
    pen.stroke(new Path2D("M-5 5L5 -5M-5 15L15 -5M5 15L15 5"));
    return this.pen.createPattern(tile, "repeat");
  }

  /** `lit` holds the ids of the orders that stand out, if any do. `risk` is that of `order`, the followed one. */
  paint({ plan, now, order, lit, drag, atRisk, risk }) {
    const { pen, view, colours } = this;
    const marks = ticks(view);
    const rows = plan.machines.filter(({ row }) => view.y(row + 1) > AXIS && view.y(row) < view.height);
    pen.textBaseline = "middle";
    pen.fillStyle = colours.card;
    pen.fillRect(0, 0, view.width, view.height);
    for (const machine of rows) this.ground(machine, plan);
    for (const { x, major } of marks) {
      pen.fillStyle = major ? colours.line : GRID;
      pen.fillRect(x, AXIS, 1, view.y(view.rows) - AXIS);
    }
    // The present runs behind the bars, whose labels it would strike through.
    pen.fillStyle = colours.accent;
    pen.fillRect(Math.round(view.x(now)) - 1, AXIS, 2, view.height);
    for (const machine of rows) {
      for (const operation of machine.operations) {
        if (operation.end < view.start || (operation.changeover_start || operation.start) > view.end) continue;
        pen.globalAlpha = lit && !lit.has(operation.order.id) ? FADED : 1;
        this.bar(operation, atRisk);
      }
    }
    pen.globalAlpha = 1;
    if (order) this.route(order);
    if (risk) this.spread(risk);
    if (drag) this.dragged(drag, rows);
    drawAxis(pen, view, marks, colours, now);
    drawPresent(pen, view, colours, now);
    pen.fillStyle = colours.card;
    pen.fillRect(0, AXIS, view.left, view.height);
  }

  /** Left edge and width, cut to the view. */
  across(start, end) {
    const { view } = this;
    const left = Math.round(Math.max(view.x(start), view.left - 4));
    return [left, Math.max(0, Math.round(Math.min(view.x(end), view.width + 4)) - left)];
  }

  /** The top and height of a row's bars. */
  band(machine) {
    const margin = Math.round(this.view.row * 0.17);
    return [this.view.y(machine.row) + margin, this.view.row - 2 * margin];
  }

  ground(machine, plan) {
    const { pen, view, colours } = this;
    const top = view.y(machine.row);
    const cover = (start, end, style, label, ink) => {
      const [left, width] = this.across(start, end);
      pen.fillStyle = style;
      pen.fillRect(left, top, width, view.row);
      if (label) this.label(label, left, width, top + view.row / 2, ink);
    };
    let closedFrom = plan.span[0];
    for (const [opens, closes] of windowsWithin(machine.windows, view.start, view.end, LEAST_GAP / view.scale)) {
      cover(closedFrom, opens, CLOSED);
      closedFrom = closes;
    }
    cover(closedFrom, plan.span[1], CLOSED);
    for (const { type, start, end, reason } of machine.periods) {
      if (type === "maintenance") cover(start, end, this.hatches.maintenance, reason ?? "Maintenance", "#45307f");
      if (type === "closure") cover(start, end, CLOSED, reason ?? "Closed", colours.muted);
    }
    if (machine.outage) {
      const { start, end, reason } = machine.outage;
      cover(start, end, this.hatches.down, reason || (machine.state === "down" ? "Down" : "Unknown"), colours.bad);
    }
    pen.fillStyle = plan.machines[machine.row + 1]?.stage === machine.stage ? GRID : colours.line;
    pen.fillRect(0, top + view.row - 1, view.width, 1);
  }

  bar(operation, atRisk) {
    const { pen, colours } = this;
    const { order, machine, status, start, end } = operation;
    const [top, height] = this.band(machine);
    if (operation.changeover) {
      pen.fillStyle = CHANGEOVER;
      this.pieces(machine, operation.changeover_start, start, top + height / 4, height / 2, operation.changeover);
    }
    const late = order.late > 0 && status !== "done";
    const plain = status === "done" ? DONE : late ? "#f6b7b1" : shadeOf(order);
    pen.fillStyle = status === "running" ? colours.good : plain;
    const [left, width] = this.pieces(machine, start, end, top, height);
    if (late || (status !== "done" && atRisk(order))) {
      pen.fillStyle = late ? colours.bad : RISKY;
      this.pieces(machine, start, end, top + height - 4, 4);
    }
    if (operation.pin) {
      pen.fillStyle = colours.ink;
      pen.fill(new Path2D(`M${this.across(start, end)[0]} ${top}h11l-11 11z`));
    }
    if (width < 22) return;
    const ink = status === "running" ? colours.card : status === "done" ? colours.muted : colours.ink;
    const [roomy, middle] = [height >= 34 && width > 64, top + height / 2 - late];
    // Order ids tend to differ at their ends.
    this.label((order.rush ? "» " : "") + order.id, left, width, middle - 6 * roomy, ink, { keepEnd: true });
    if (roomy) this.label(`${order.quantity} × ${order.product}`, left, width, middle + 8, ink, { font: this.fonts.small });
  }

  /** Work is solid in open time, for `most` of it, and a thread across closed time. Gives its widest piece. */
  pieces(machine, start, end, top, height, most = Infinity) {
    const { pen } = this;
    const whole = this.across(start, end);
    const windows = whole[1] > 3 ? windowsWithin(machine.windows, start, end, LEAST_GAP / this.view.scale) : [];
    if (!windows.length) {
      pen.fillRect(whole[0], top, Math.max(1, whole[1] - (whole[1] > 2)), height);
      return whole;
    }
    // Only between the pieces, since it would show through faded ones, and below the label of what it crosses.
    const thread = (from, to) => height > 4 && to > from && pen.fillRect(from, top + height - 2, to - from, 2);
    let [widest, reached] = [[0, 0], whole[0]];
    for (const [opens, closes] of windows) {
      if (most <= 0) break;
      const [left, width] = this.across(opens, Math.min(closes, opens + most));
      most -= closes - opens;
      if (!width) continue;
      thread(reached, left);
      pen.fillRect(left, top, Math.max(1, width - 1), height);
      reached = left + width - 1;
      if (width > widest[1]) widest = [left, width];
    }
    thread(reached, whole[0] + whole[1] - 1);
    return widest;
  }

  /** Text that is too long is narrowed, then cut short, and left out if little of it would remain. */
  label(text, left, width, y, ink, { font = this.fonts.bold, keepEnd = false } = {}) {
    const { pen, view, widths } = this;
    const inset = width < 60 ? 2 : 5;
    const from = Math.max(left, view.left) + inset;
    const room = left + width - from - inset;
    if (room < 12) return;
    if (widths.size > 20_000) widths.clear();
    if (!widths.has(font + text)) widths.set(font + text, Object.assign(pen, { font }).measureText(text).width);
    const needed = widths.get(font + text) * NARROWEST;
    const fitting = Math.floor((text.length * (room - 10)) / needed);
    if (needed > room && fitting < 4) return;
    const cut = keepEnd ? `…${text.slice(-fitting)}` : `${text.slice(0, fitting)}…`;
    Object.assign(pen, { font, fillStyle: ink });
    pen.fillText(needed > room ? cut : text, from, y, room);
  }

  /** The followed order: its steps framed and joined, and its due time. */
  route(order) {
    const { pen, view, colours } = this;
    Object.assign(pen, { strokeStyle: colours.ink, lineWidth: 1.5 });
    let before;
    for (const { machine, start, end } of order.operations) {
      const [[left, width], [top, height]] = [this.across(start, end), this.band(machine)];
      if (end >= view.start && start <= view.end) pen.strokeRect(left, top, Math.max(2, width - 1), height);
      const [x, y] = [view.x(start), top + height / 2];
      if (before) {
        // With transfer batches a step begins before the one ahead of it ends.
        const overlaps = before.end > start;
        const from = overlaps ? `${x} ${before.y + (Math.sign(y - before.y) * height) / 2}` : `${view.x(before.end)} ${before.y}`;
        const way = overlaps ? `V${y}` : `C${view.x(before.end) + 16} ${before.y} ${x - 16} ${y} ${x} ${y}`;
        pen.stroke(new Path2D(`M${from}${way}`));
      }
      before = { end, y };
    }
    if (order.due === null || order.due < view.start || order.due > view.end) return;
    this.flag(order.due, `Due ${deadline(order.due)}`, view.height - 20, order.late ? colours.bad : colours.ink);
  }

  /** The time from the 50% date to the 90% date. It is grey if the order has moved since they were worked out. */
  spread({ end_50: likely, end_90: safe, outdated }) {
    const { pen, view, colours } = this;
    if (likely === null) return;
    const [left, width] = this.across(likely, safe ?? view.end);
    pen.fillStyle = SPREAD;
    pen.fillRect(left, AXIS, width, view.height);
    const colour = outdated ? colours.muted : colours.accent;
    this.flag(likely, `50% by ${moment(likely)}`, AXIS, colour, true);
    if (safe !== null) this.flag(safe, `90% by ${moment(safe)}`, AXIS + 22, colour);
  }

  /** A dashed line with a label, which changes sides at the chart's edge. */
  flag(instant, text, top, colour, leftward = false) {
    const { pen, view, colours } = this;
    if (instant < view.start || instant > view.end) return;
    Object.assign(pen, { font: this.fonts.bold, fillStyle: colour });
    const [x, width] = [Math.round(view.x(instant)), pen.measureText(text).width + 12];
    const left = (leftward ? x - width > view.left : x + width > view.width) ? x - width : x;
    for (let y = AXIS; y < view.height; y += 10) pen.fillRect(x - 1, y, 2, 6);
    pen.fillRect(left, top, width, 20);
    pen.fillStyle = colours.card;
    pen.fillText(text, left + 6, top + 11);
  }

  dragged({ operation, x, y, target }, rows) {
    const { pen, view, colours } = this;
    pen.fillStyle = "rgb(238 241 245 / 75%)";
    for (const { name, row } of rows) {
      if (!operation.eligible.includes(name)) pen.fillRect(0, view.y(row), view.width, view.row);
    }
    if (target) {
      pen.fillStyle = operation.eligible.includes(target.machine.name) ? colours.accent : colours.bad;
      pen.fillRect(Math.max(view.left, view.x(target.at)) - 2, view.y(target.machine.row) + 2, 4, view.row - 4);
    }
    const [width, height] = [Math.min(220, Math.max(60, (operation.end - operation.start) * view.scale)), 26];
    Object.assign(pen, { fillStyle: shadeOf(operation.order), strokeStyle: colours.ink, lineWidth: 1.5 });
    pen.fillRect(x, y - height / 2, width, height);
    pen.strokeRect(x, y - height / 2, width, height);
    this.label(operation.order.id, x, width, y, colours.ink, { keepEnd: true });
  }
}

/** Sorted windows, cut to a span. Those less than `gap` apart become one. */
function windowsWithin(windows, start, end, gap) {
  let [low, high] = [0, windows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (windows[middle][1] <= start) low = middle + 1;
    else high = middle;
  }
  const found = [];
  for (; low < windows.length && windows[low][0] < end; low++) {
    const [opens, closes] = [Math.max(start, windows[low][0]), Math.min(end, windows[low][1])];
    if (found.length && opens - found.at(-1)[1] < gap) found.at(-1)[1] = closes;
    else found.push([opens, closes]);
  }
  return found;
}
