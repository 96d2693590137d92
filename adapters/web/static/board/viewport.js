// Tracks which part of the plan the chart shows, and converts between times, rows and canvas pixels.

import { DAY, MINUTE } from "../duration.js";
import { TimeScale } from "./time-scale.js";

export const AXIS_HEIGHT_PX = 44;
const MIN_ROW_HEIGHT_PX = 34;
const MAX_ROW_HEIGHT_PX = 92;
export const MIN_SPAN_MS = MINUTE;
export const MAX_SPAN_MS = 3650 * DAY;
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** The visible part of the chart: `span` milliseconds of the axis from `origin`, scrolled down by `scroll` pixels. */
export class Viewport {
  timeScale = new TimeScale();
  /** The position of the left edge on `timeScale`. */
  origin = 0;
  span = DAY;
  scroll = 0;
  width = 1;
  height = 1;
  rows = 1;
  /** The width of the column of machine names. The time axis begins to its right. */
  left = 168;

  get rowHeight() {
    return clamp(Math.floor((this.height - AXIS_HEIGHT_PX) / (this.rows || 1)), MIN_ROW_HEIGHT_PX, MAX_ROW_HEIGHT_PX);
  }

  /** Pixels per millisecond. */
  get scale() {
    return Math.max(1, this.width - this.left) / this.span;
  }

  get start() {
    return this.timeScale.toInstant(this.origin);
  }

  get end() {
    return this.timeScale.toInstant(this.origin + this.span);
  }

  /** Return the milliseconds that a period takes on the axis. */
  lengthOf(start, end) {
    return this.timeScale.toPosition(end) - this.timeScale.toPosition(start);
  }

  /** Move the view so that an instant lies at this share of its width. */
  place(instant, share) {
    this.origin = this.timeScale.toPosition(instant) - this.span * share;
  }

  /** Use another time scale, and keep the left edge at its instant. */
  setTimeScale(timeScale) {
    const { start } = this;
    this.timeScale = timeScale;
    this.place(start, 0);
  }

  /** Convert an instant to an x position, a row to its top edge, and both back. The axis is row -1. */
  x = (instant) => this.left + (this.timeScale.toPosition(instant) - this.origin) * this.scale;
  y = (row) => AXIS_HEIGHT_PX + row * this.rowHeight - this.scroll;
  instantAt = (x) => this.timeScale.toInstant(this.origin + (x - this.left) / this.scale);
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
    this.origin = clamp(this.origin - dx / this.scale, 0, Date.UTC(2200));
    this.scroll = clamp(this.scroll - dy, 0, Math.max(0, this.rows * this.rowHeight - this.height + AXIS_HEIGHT_PX));
  }

  /** Zoom in by `factor`, and keep the time at `x` in place. */
  zoom(factor, x = (this.left + this.width) / 2) {
    const anchor = this.origin + (x - this.left) / this.scale;
    this.span = clamp(this.span / factor, MIN_SPAN_MS, MAX_SPAN_MS);
    this.origin = anchor - (x - this.left) / this.scale;
  }

  /** Show a period, with a small margin on both sides. The view is `widening` times as long as the period. */
  show(start, end, widening = 1.08) {
    this.span = clamp(this.lengthOf(start, end) * widening, MIN_SPAN_MS, MAX_SPAN_MS);
    this.place(start, 0.6 * (1 - 1 / widening));
  }

  /** Scroll to a row, unless it is fully visible. */
  showRow(row) {
    if (this.y(row) < AXIS_HEIGHT_PX || this.y(row + 1) > this.height) this.pan(0, AXIS_HEIGHT_PX - this.y(row));
  }
}
