// The time courses.

import { uPlot } from "./vendor/libraries.js";
import { language, t, withDecimalMark } from "./words.js";

const COLOURS = ["#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#000000"];
const HEIGHT = 290;

export const short = (value) => (value == null ? "" : String(Number(value.toPrecision(5))));

function tick(value) {
  const size = Math.abs(value);
  return size && (size < 1e-4 || size >= 1e7) ? Number(value.toPrecision(3)).toExponential() : short(value);
}

export class Chart {
  #parent;
  #plot = null;
  #shape = "";

  constructor(parent) {
    this.#parent = parent;
    new ResizeObserver(() => this.#plot?.setSize({ width: parent.clientWidth, height: HEIGHT })).observe(parent);
  }

  show({ names, curves }, unit) {
    const numbers = new Float32Array(Uint8Array.from(atob(curves), (c) => c.charCodeAt(0)).buffer);
    const rows = numbers.length / (names.length + 1);
    const data = [0, ...names].map((_, i) => numbers.subarray(i * rows, (i + 1) * rows));
    const shape = JSON.stringify([names, unit, language]);
    if (shape === this.#shape) return this.#plot.setData(data);
    const value = (_, number) => withDecimalMark(short(number));
    const values = (_, ticks) => ticks.map(tick).map(withDecimalMark);
    const curve = (label, i) => ({
      label, value, stroke: COLOURS[i % COLOURS.length], dash: i < COLOURS.length ? [] : [7, 4], width: 2,
    });
    this.#plot?.destroy();
    this.#shape = shape;
    this.#plot = new uPlot({
      width: this.#parent.clientWidth,
      height: HEIGHT,
      scales: { x: { time: false } },
      axes: [
        { label: unit ? t("Time ({})", unit) : t("Time"), values, size: 32 },
        { label: t("Size"), values, size: 66 },
      ],
      series: [{ label: "t", value }, ...names.map(curve)],
    }, data, this.#parent);
  }
}
