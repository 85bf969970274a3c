// A slider and a field for each parameter. They never change the text.

import { short } from "./chart.js";
import { t } from "./words.js";

const STEPS = 1000;

const element = (name, properties) => Object.assign(document.createElement(name), properties);

export class Sliders {
  values = {};
  #parent;
  #moved;
  #rows = new Map();

  constructor(parent, moved) {
    [this.#parent, this.#moved] = [parent, moved];
  }

  // A slider stays where it was moved to, unless the text now gives its parameter another value or range.
  show(sliders, keep = true) {
    const [rows, values] = [this.#rows, this.values];
    [this.#rows, this.values] = [new Map(), {}];
    this.#parent.replaceChildren(...sliders.map((slider) => this.#row(slider)));
    for (const [name, value] of Object.entries(keep ? values : {})) {
      const row = this.#rows.get(name);
      if (row && row.described === rows.get(name).described) row.move(value);
    }
  }

  // Parameters that are defined through a moved one follow it.
  follow(values) {
    for (const [name, value] of Object.entries(values)) {
      if (!Object.hasOwn(this.values, name)) this.#rows.get(name)?.put(value);
    }
  }

  #row(slider) {
    const { name, description, low, high, value, multiplies } = slider;
    const id = `slider-${this.#rows.size}`;
    const range = element("input", { id, type: "range", min: low, max: high, step: (high - low) / STEPS || 1 });
    const field = element("input", { type: "number", step: "any", ariaLabel: t("Value of {}", name) });
    const row = element("div", { className: "slider", title: [name, description].filter(Boolean).join(": ") });
    row.append(element("label", { htmlFor: id, textContent: multiplies ? `${name} ×` : name }), range, field);
    const put = (number) => {
      range.value = number ?? low;
      if (document.activeElement !== field) field.value = short(number);
    };
    const move = (number) => {
      this.values[name] = number;
      row.classList.add("moved");
      put(number);
    };
    for (const input of [range, field]) {
      input.oninput = () => {
        if (!Number.isFinite(input.valueAsNumber)) return;
        move(input === range ? Math.min(high, Math.max(low, input.valueAsNumber)) : input.valueAsNumber);
        this.#moved();
      };
    }
    put(value);
    this.#rows.set(name, { put, move, described: JSON.stringify(slider) });
    return row;
  }
}
