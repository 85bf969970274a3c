// The analyses that are made only while their sections are open, one at a time and from the top down.

import { fit } from "./fitting.js";
import { ask } from "./requests.js";

const PAUSE = 400; // Milliseconds for which the sliders must rest.

export class Analyses {
  #sections;
  #question;
  #current = null;
  #timer;

  // `question` gives null while the text has errors or has not been checked.
  constructor(sections, question) {
    [this.#sections, this.#question] = [[...sections], question];
    for (const section of this.#sections) {
      section.ontoggle = () => {
        if (!section.open && this.#current?.section === section) this.#current = null;
        if (section.open) fit(section);
        this.#next();
      };
    }
  }

  // What they show is no longer of the model on the page, and nor is any answer that is under way.
  outdate(sections = this.#sections) {
    sections.forEach((section) => section.classList.add("outdated"));
    if (sections.includes(this.#current?.section)) this.#current = null;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#timer = null;
      this.#next();
    }, PAUSE);
  }

  clear() {
    this.#sections.forEach((section) => section.querySelector(".answer").replaceChildren());
  }

  async #next() {
    const section = this.#sections.find((each) => each.open && each.classList.contains("outdated"));
    const body = this.#question();
    if (this.#current || this.#timer || !section || !body) return;
    const mine = (this.#current = { section });
    const parameter = section.querySelector("select")?.value ?? "";
    const outcome = await ask("analysis", { ...body, analysis: section.id, parameter }).catch((failure) => failure);
    if (this.#current !== mine) return;
    this.#current = null;
    const place = section.querySelector(".answer");
    if (outcome instanceof Error) place.textContent = outcome.message;
    else place.innerHTML = outcome.html;
    section.classList.remove("outdated");
    fit(place);
    this.#next();
  }
}
