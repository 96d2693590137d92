// Draws one frame of the Gantt chart on a canvas. It visits every operation, but draws only those in view.

import { computeTicks, drawAxis, drawNowMarker } from "./time-axis.js";
import { formatDateTime, formatDeadline } from "./time.js";
import { AXIS_HEIGHT_PX } from "./viewport.js";

// Red is kept for lateness, orange for risk, strong green for running work and amber for changeovers.
const PRODUCT_COLOURS = ["#9cc3f0", "#9adbd0", "#c3b4ee", "#d6dd9a", "#e6b9dd", "#8fd0e8", "#d9c7a8", "#b2bfd6"];
const CLOSED_COLOUR = "#e6eaef";
const DONE_COLOUR = "#d3d9e0";
const GRID_COLOUR = "rgb(20 32 46 / 7%)";
const CHANGEOVER_COLOUR = "#e9a820";
const LATE_COLOUR = "#f6b7b1";
const AT_RISK_COLOUR = "#e2690f";
const RISK_RANGE_COLOUR = "rgb(18 87 196 / 11%)";
const FADED_ALPHA = 0.22;
const MIN_TEXT_SCALE = 0.75;
/** Shorter closed time is not drawn. Weeks of short breaks would cut every bar into pieces too small for a label. */
const MIN_CLOSED_PX = 3;
const MIN_MARK_GAP_PX = 12;

/** Return the colour of an order's product. */
export function productColour(order) {
  return PRODUCT_COLOURS[order.productIndex % PRODUCT_COLOURS.length];
}

/** Draws the plan on a canvas, as seen through a Viewport. */
export class GanttRenderer {
  constructor(canvas, view) {
    const style = getComputedStyle(canvas);
    const names = ["card", "ink", "muted", "line", "accent", "good", "bad"];
    this.colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    this.colours.font = style.fontFamily;
    this.fonts = { bold: `600 12px ${style.fontFamily}`, small: `11px ${style.fontFamily}` };
    this.context = canvas.getContext("2d", { alpha: false });
    this.view = view;
    this.textWidths = new Map();
    this.hatches = {
      down: this.createHatch("#fde4e2", "#f0a9a3"),
      maintenance: this.createHatch("#ece6fa", "#c2b3ea"),
    };
  }

  /** Return a fill pattern of diagonal stripes. */
  createHatch(background, stripe) {
    const tile = Object.assign(document.createElement("canvas"), { width: 10, height: 10 });
    const context = Object.assign(tile.getContext("2d"), { fillStyle: background, strokeStyle: stripe, lineWidth: 2 });
    context.fillRect(0, 0, 10, 10);
    context.stroke(new Path2D("M-5 5L5 -5M-5 15L15 -5M5 15L15 5"));
    return this.context.createPattern(tile, "repeat");
  }

  /** Paint the whole canvas in the background's colour. It is black until then. */
  clear() {
    this.context.fillStyle = this.colours.card;
    this.context.fillRect(0, 0, this.view.width, this.view.height);
  }

  /**
   * Draw a whole frame.
   * `order` is the selected order, and `risk` is its risk. If `highlighted` is a set of order ids, all other orders
   * are faded. `atRisk(order)` says whether to mark an order.
   */
  render({ plan, now, order, highlighted, drag, atRisk, risk }) {
    const { context, view, colours } = this;
    const ticks = computeTicks(view);
    const rows = plan.machines.filter(
      ({ row, rowCount }) => view.y(row + rowCount) > AXIS_HEIGHT_PX && view.y(row) < view.height,
    );
    context.textBaseline = "middle";
    this.clear();
    for (const machine of rows) this.drawRowBackground(machine, plan);
    for (const { x, major } of ticks) {
      context.fillStyle = major ? colours.line : GRID_COLOUR;
      context.fillRect(x, AXIS_HEIGHT_PX, 1, view.y(view.rows) - AXIS_HEIGHT_PX);
    }
    // The line for the current time is behind the bars, so that it does not cross their labels.
    context.fillStyle = colours.accent;
    context.fillRect(Math.round(view.x(now)) - 1, AXIS_HEIGHT_PX, 2, view.height);
    const { start, end } = view;
    for (const machine of rows) {
      for (const operation of machine.operations) {
        if (operation.end < start || (operation.changeover_start || operation.start) > end) continue;
        context.globalAlpha = highlighted && !highlighted.has(operation.order.id) ? FADED_ALPHA : 1;
        this.drawOperation(operation, atRisk);
      }
    }
    context.globalAlpha = 1;
    this.drawHiddenTime();
    if (order) this.drawRoute(order);
    if (risk) this.drawRiskRange(risk);
    if (drag) this.drawDrag(drag, rows);
    drawAxis(context, view, ticks, colours, now);
    drawNowMarker(context, view, colours, now);
    context.fillStyle = colours.card;
    context.fillRect(0, AXIS_HEIGHT_PX, view.left, view.height);
  }

  /** Mark each place where closed time is hidden with a dashed line. Its dashes lie between the rows. */
  drawHiddenTime() {
    const { context, view, colours } = this;
    context.fillStyle = colours.muted;
    let previousX = -Infinity;
    for (const { start } of view.timeScale.gaps) {
      const x = Math.round(view.x(start));
      if (x < view.left || x > view.width || x - previousX < MIN_MARK_GAP_PX) continue;
      previousX = x;
      for (let row = 0; row <= view.rows; row++) context.fillRect(x - 1, view.y(row) - 5, 2, 10);
    }
  }

  /** Return `[left, width]` in pixels for a period, clipped to the view. */
  horizontalExtent(start, end) {
    const { view } = this;
    const left = Math.round(Math.max(view.x(start), view.left - 4));
    return [left, Math.max(0, Math.round(Math.min(view.x(end), view.width + 4)) - left)];
  }

  /** Return `[top, height]` in pixels for an operation's bar. */
  barExtent({ machine, sub_row: subRow }) {
    const { view } = this;
    const room = view.subRowHeight(machine);
    const margin = Math.round(room * (machine.subRowCount > 1 ? 0.09 : 0.17));
    return [Math.round(view.y(machine.row) + subRow * room) + margin, Math.max(1, Math.round(room) - 2 * margin)];
  }

  /** Draw a machine's closed time, maintenance and outage, and the line below its row. */
  drawRowBackground(machine, plan) {
    const { context, view, colours } = this;
    const top = view.y(machine.row);
    const height = view.machineHeight(machine);
    const fillPeriod = (start, end, style, label, textColour) => {
      const [left, width] = this.horizontalExtent(start, end);
      context.fillStyle = style;
      context.fillRect(left, top, width, height);
      if (label) this.drawLabel(label, left, width, top + height / 2, textColour);
    };
    let closedFrom = plan.span[0];
    for (const [opens, closes] of windowsWithin(machine.windows, view.start, view.end, view)) {
      fillPeriod(closedFrom, opens, CLOSED_COLOUR);
      closedFrom = closes;
    }
    fillPeriod(closedFrom, plan.span[1], CLOSED_COLOUR);
    for (const { type, start, end, reason } of machine.periods) {
      if (type === "maintenance") fillPeriod(start, end, this.hatches.maintenance, reason ?? "Maintenance", "#45307f");
      if (type === "closure") fillPeriod(start, end, CLOSED_COLOUR, reason ?? "Closed", colours.muted);
    }
    if (machine.outage) {
      const { start, end, reason } = machine.outage;
      fillPeriod(start, end, this.hatches.down, reason || (machine.state === "down" ? "Down" : "Unknown"), colours.bad);
    }
    const next = plan.machineByRow[machine.row + machine.rowCount];
    context.fillStyle = next?.stage === machine.stage ? GRID_COLOUR : colours.line;
    context.fillRect(0, top + height - 1, view.width, 1);
  }

  /** Draw an operation's bar with its changeover, its marks for lateness, risk and pins, and its label. */
  drawOperation(operation, atRisk) {
    const { context, colours } = this;
    const { order, machine, status, start, end } = operation;
    const [top, height] = this.barExtent(operation);
    if (operation.changeover) {
      context.fillStyle = CHANGEOVER_COLOUR;
      this.drawWork(machine, operation.changeover_start, start, top + height / 4, height / 2, operation.changeover);
    }
    const late = order.late > 0 && status !== "done";
    if (operation.atWork) context.fillStyle = colours.good;
    else if (status === "done") context.fillStyle = DONE_COLOUR;
    else context.fillStyle = late ? LATE_COLOUR : productColour(order);
    const [left, width] = this.drawWork(machine, start, end, top, height);
    if (late || (status !== "done" && atRisk(order))) {
      context.fillStyle = late ? colours.bad : AT_RISK_COLOUR;
      this.drawWork(machine, start, end, top + height - 4, 4);
    }
    if (operation.pin) {
      context.fillStyle = colours.ink;
      context.fill(new Path2D(`M${this.horizontalExtent(start, end)[0]} ${top}h11l-11 11z`));
    }
    if (width < 22 || height < 12) return;
    let textColour = colours.ink;
    if (operation.atWork) textColour = colours.card;
    else if (status === "done") textColour = colours.muted;
    const hasTwoLines = height >= 34 && width > 64;
    const middle = top + height / 2 - (late ? 1 : 0);
    // Order ids tend to differ at their ends.
    this.drawLabel((order.rush ? "» " : "") + order.id, left, width, middle - (hasTwoLines ? 6 : 0), textColour, {
      keepEnd: true,
    });
    if (hasTwoLines) {
      this.drawLabel(`${order.quantity} × ${order.product}`, left, width, middle + 8, textColour, {
        font: this.fonts.small,
      });
    }
  }

  /**
   * Draw work as solid pieces in open time, joined by thin lines across closed time.
   * At most `remainingMs` of open time is filled. Returns `[left, width]` of the widest piece.
   */
  drawWork(machine, start, end, top, height, remainingMs = Infinity) {
    const { context } = this;
    const [fullLeft, fullWidth] = this.horizontalExtent(start, end);
    // Merged windows would count the closed time between them as used.
    const minGapPx = remainingMs === Infinity ? MIN_CLOSED_PX : 0;
    const windows = fullWidth > 3 ? windowsWithin(machine.windows, start, end, this.view, minGapPx) : [];
    if (!windows.length) {
      context.fillRect(fullLeft, top, fullWidth > 2 ? fullWidth - 1 : Math.max(1, fullWidth), height);
      return [fullLeft, fullWidth];
    }
    // The line runs only between pieces, or it would show through faded ones. It is low, to stay clear of labels.
    const drawConnector = (from, to) => {
      if (height > 4 && to > from) context.fillRect(from, top + height - 2, to - from, 2);
    };
    let widestLeft = 0;
    let widestWidth = 0;
    let drawnUpTo = fullLeft;
    for (const [opens, closes] of windows) {
      if (remainingMs <= 0) break;
      const [left, width] = this.horizontalExtent(opens, Math.min(closes, opens + remainingMs));
      remainingMs -= closes - opens;
      if (!width) continue;
      drawConnector(drawnUpTo, left);
      context.fillRect(left, top, Math.max(1, width - 1), height);
      drawnUpTo = left + width - 1;
      if (width > widestWidth) {
        widestLeft = left;
        widestWidth = width;
      }
    }
    drawConnector(drawnUpTo, fullLeft + fullWidth - 1);
    return [widestLeft, widestWidth];
  }

  /** Draw text within a width. Text that is too long is narrowed, then shortened, and at last left out. */
  drawLabel(text, left, width, y, textColour, { font = this.fonts.bold, keepEnd = false } = {}) {
    const { context, view, textWidths } = this;
    const inset = width < 60 ? 2 : 5;
    const from = Math.max(left, view.left) + inset;
    const room = left + width - from - inset;
    if (room < 12) return;
    if (textWidths.size > 20_000) textWidths.clear();
    if (!textWidths.has(font + text)) {
      context.font = font;
      textWidths.set(font + text, context.measureText(text).width);
    }
    const needed = textWidths.get(font + text) * MIN_TEXT_SCALE;
    const fittingChars = Math.floor((text.length * (room - 10)) / needed);
    if (needed > room && fittingChars < 4) return;
    const shortened = keepEnd
      ? `…${text.slice(-fittingChars).replace(/^[-_/. ]/, "")}`
      : `${text.slice(0, fittingChars)}…`;
    Object.assign(context, { font, fillStyle: textColour });
    context.fillText(needed > room ? shortened : text, from, y, room);
  }

  /** Outline and connect the steps of the selected order, and mark its due time. */
  drawRoute(order) {
    const { context, view, colours } = this;
    Object.assign(context, { strokeStyle: colours.ink, lineWidth: 1.5 });
    // A step may have several bars. Each is joined to the bar of the step before that ends last.
    let previous;
    let lastOfStep;
    for (const operation of order.operations) {
      const { step, start, end } = operation;
      const [left, width] = this.horizontalExtent(start, end);
      const [top, height] = this.barExtent(operation);
      if (end >= view.start && start <= view.end) context.strokeRect(left, top, Math.max(2, width - 1), height);
      const bar = { step, start, end, y: top + height / 2, height };
      if (lastOfStep?.step !== step) previous = lastOfStep;
      if (lastOfStep?.step !== step || end > lastOfStep.end) lastOfStep = bar;
      if (previous) this.drawLink(previous, bar);
    }
    if (order.due === null || order.due < view.start || order.due > view.end) return;
    this.drawTimeMarker(
      order.due,
      `Due ${formatDeadline(order.due)}`,
      view.height - 20,
      order.late ? colours.bad : colours.ink,
    );
  }

  /** Join the bar of one step to a bar of the next. Steps that overlap are joined by a vertical line. */
  drawLink(previous, { start, y, height }) {
    const { context, view } = this;
    const x = view.x(start);
    if (previous.end <= start) {
      const fromX = view.x(previous.end);
      context.stroke(new Path2D(`M${fromX} ${previous.y}C${fromX + 16} ${previous.y} ${x - 16} ${y} ${x} ${y}`));
    } else if (previous.start <= start) {
      const direction = Math.sign(y - previous.y);
      const fromY = previous.y + (direction * previous.height) / 2;
      context.stroke(new Path2D(`M${x} ${fromY}V${y - (direction * height) / 2}`));
    }
  }

  /** Shade the time between an order's 50% and 90% dates. The markers are grey if the dates are outdated. */
  drawRiskRange({ end_50: end50, end_90: end90, outdated }) {
    const { context, view, colours } = this;
    if (end50 === null) return;
    const [left, width] = this.horizontalExtent(end50, end90 ?? view.end);
    context.fillStyle = RISK_RANGE_COLOUR;
    context.fillRect(left, AXIS_HEIGHT_PX, width, view.height);
    const colour = outdated ? colours.muted : colours.accent;
    this.drawTimeMarker(end50, `Likely done by ${formatDateTime(end50)}`, AXIS_HEIGHT_PX, colour, true);
    if (end90 !== null)
      this.drawTimeMarker(end90, `Almost surely by ${formatDateTime(end90)}`, AXIS_HEIGHT_PX + 22, colour);
  }

  /** Draw a dashed vertical line with a label. The label changes sides at the edge of the chart. */
  drawTimeMarker(instant, text, top, colour, leftward = false) {
    const { context, view, colours } = this;
    if (instant < view.start || instant > view.end) return;
    Object.assign(context, { font: this.fonts.bold, fillStyle: colour });
    const x = Math.round(view.x(instant));
    const width = context.measureText(text).width + 12;
    const onLeft = leftward ? x - width > view.left : x + width > view.width;
    const left = onLeft ? x - width : x;
    for (let y = AXIS_HEIGHT_PX; y < view.height; y += 10) context.fillRect(x - 1, y, 2, 6);
    context.fillRect(left, top, width, 20);
    context.fillStyle = colours.card;
    context.fillText(text, left + 6, top + 11);
  }

  /** Draw the dragged operation and its drop position, and dim the machines that cannot do it. */
  drawDrag({ operation, x, y, target }, rows) {
    const { context, view, colours } = this;
    context.fillStyle = "rgb(238 241 245 / 75%)";
    for (const machine of rows) {
      if (operation.eligible.includes(machine.name)) continue;
      context.fillRect(0, view.y(machine.row), view.width, view.machineHeight(machine));
    }
    if (target) {
      context.fillStyle = operation.eligible.includes(target.machine.name) ? colours.accent : colours.bad;
      context.fillRect(
        Math.max(view.left, view.x(target.at)) - 2,
        view.y(target.machine.row) + 2,
        4,
        view.machineHeight(target.machine) - 4,
      );
    }
    const width = Math.min(220, Math.max(60, view.x(operation.end) - view.x(operation.start)));
    const height = 26;
    Object.assign(context, { fillStyle: productColour(operation.order), strokeStyle: colours.ink, lineWidth: 1.5 });
    context.fillRect(x, y - height / 2, width, height);
    context.strokeRect(x, y - height / 2, width, height);
    this.drawLabel(operation.order.id, x, width, y, colours.ink, { keepEnd: true });
  }
}

/** Return the sorted `[opens, closes]` windows clipped to a period. Those less than `minGapPx` apart are merged. */
function windowsWithin(windows, start, end, view, minGapPx = MIN_CLOSED_PX) {
  // A binary search finds the first window that ends after `start`.
  let low = 0;
  let high = windows.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (windows[middle][1] <= start) low = middle + 1;
    else high = middle;
  }
  const result = [];
  for (; low < windows.length && windows[low][0] < end; low++) {
    const opens = Math.max(start, windows[low][0]);
    const closes = Math.min(end, windows[low][1]);
    if (result.length && view.x(opens) - view.x(result.at(-1)[1]) < minGapPx) result.at(-1)[1] = closes;
    else result.push([opens, closes]);
  }
  return result;
}
