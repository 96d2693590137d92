// Tracks which part of the plan the chart shows, and converts between times, rows and canvas pixels.

import { DAY, MINUTE } from "../duration.js";

export const AXIS_HEIGHT_PX = 44;
const MIN_ROW_HEIGHT_PX = 38;
const MAX_ROW_HEIGHT_PX = 92;
export const MIN_SPAN_MS = MINUTE;
export const MAX_SPAN_MS = 3650 * DAY;
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** The visible part of the chart: `span` milliseconds from `start`, scrolled down by `scroll` pixels. */
export class Viewport {
  start = 0;
  span = DAY;
  scroll = 0;
  width = 1;
  height = 1;
  rows = 1;
  /** The width of the column of machine names. The time axis begins to its right. */
  left = 168;

  get rowHeight() {
    return clamp(Math.floor((this.height - AXIS_HEIGHT_PX) / this.rows), MIN_ROW_HEIGHT_PX, MAX_ROW_HEIGHT_PX);
  }

  /** Pixels per millisecond. */
  get scale() {
    return Math.max(1, this.width - this.left) / this.span;
  }

  get end() {
    return this.start + this.span;
  }

  /** Convert an instant to an x position, a row to its top edge, and both back. The axis is row -1. */
  x = (instant) => this.left + (instant - this.start) * this.scale;
  y = (row) => AXIS_HEIGHT_PX + row * this.rowHeight - this.scroll;
  instantAt = (x) => this.start + (x - this.left) / this.scale;
  rowAt = (y) => (y < AXIS_HEIGHT_PX ? -1 : Math.floor((y - AXIS_HEIGHT_PX + this.scroll) / this.rowHeight));

  /** Return the height of all of a machine's rows. */
  machineHeight(machine) {
    return machine.rowCount * this.rowHeight;
  }

  /** Return the height that one bar has in a machine's rows, with its margins. */
  subRowHeight(machine) {
    return this.machineHeight(machine) / machine.subRowCount;
  }

  /** Move the content by so many pixels, within its limits. */
  pan(dx, dy) {
    this.start = clamp(this.start - dx / this.scale, 0, Date.UTC(2200));
    this.scroll = clamp(this.scroll - dy, 0, Math.max(0, this.rows * this.rowHeight - this.height + AXIS_HEIGHT_PX));
  }

  /** Zoom in by `factor`, and keep the time at `x` in place. */
  zoom(factor, x = (this.left + this.width) / 2) {
    const anchor = this.instantAt(x);
    this.span = clamp(this.span / factor, MIN_SPAN_MS, MAX_SPAN_MS);
    this.start = anchor - (x - this.left) / this.scale;
  }

  /** Show a period, with a small margin on both sides. */
  show(start, end) {
    this.span = clamp((end - start) * 1.08, MIN_SPAN_MS, MAX_SPAN_MS);
    this.start = start - this.span * 0.05;
  }

  /** Scroll to a row, unless it is fully visible. */
  showRow(row) {
    if (this.y(row) < AXIS_HEIGHT_PX || this.y(row + 1) > this.height) this.pan(0, AXIS_HEIGHT_PX - this.y(row));
  }
}
