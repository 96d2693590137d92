// Which part of the plan the chart shows, and where on the canvas a time or a machine lies.

import { DAY, MINUTE } from "./time.js";

export const AXIS = 44;
const [LEAST_ROW, GREATEST_ROW] = [38, 92];
const [SHORTEST, LONGEST] = [MINUTE, 3650 * DAY];
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

export class View {
  start = 0;
  span = DAY;
  scroll = 0;
  width = 1;
  height = 1;
  rows = 1;
  /** The width of the machines' names. */
  left = 168;

  get row() {
    return clamp(Math.floor((this.height - AXIS) / this.rows), LEAST_ROW, GREATEST_ROW);
  }

  /** Pixels a millisecond. */
  get scale() {
    return Math.max(1, this.width - this.left) / this.span;
  }

  get end() {
    return this.start + this.span;
  }

  x = (instant) => this.left + (instant - this.start) * this.scale;
  y = (row) => AXIS + row * this.row - this.scroll;
  instantAt = (x) => this.start + (x - this.left) / this.scale;
  rowAt = (y) => (y < AXIS ? -1 : Math.floor((y - AXIS + this.scroll) / this.row));

  pan(dx, dy) {
    this.start = clamp(this.start - dx / this.scale, 0, Date.UTC(2200));
    this.scroll = clamp(this.scroll - dy, 0, Math.max(0, this.rows * this.row - this.height + AXIS));
  }

  /** The time under `x` stays there. */
  zoom(factor, x = (this.left + this.width) / 2) {
    const anchor = this.instantAt(x);
    this.span = clamp(this.span / factor, SHORTEST, LONGEST);
    this.start = anchor - (x - this.left) / this.scale;
  }

  show(start, end) {
    this.span = clamp((end - start) * 1.08, SHORTEST, LONGEST);
    this.start = start - this.span * 0.05;
  }

  showRow(row) {
    if (this.y(row) < AXIS || this.y(row + 1) > this.height) this.pan(0, AXIS - this.y(row));
  }
}
