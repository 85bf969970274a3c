// Talking to the server.

import { language, t } from "./words.js";

export async function post(route, body = {}) {
  let response;
  try {
    const headers = { "Content-Type": "application/json" };
    response = await fetch(`api/${route}`, { method: "POST", headers, body: JSON.stringify({ lang: language, ...body }) });
  } catch {
    throw new Error(t("The server has stopped. Your text is kept in this browser."));
  }
  if (!response.ok) {
    const { error, outdated } = await response.json();
    throw Object.assign(new Error(error), { outdated });
  }
  return response;
}

export const ask = async (route, body) => (await post(route, body)).json();

// One kind of question, whose answers are shown in the order of asking or not at all.
export class Channel {
  #route;
  #show;
  #fail;
  #current = null;
  #waiting = null;

  constructor(route, show, fail) {
    [this.#route, this.#show, this.#fail] = [route, show, fail];
  }

  // The text has changed, so no answer that is under way may be shown.
  forget() {
    this.#current = this.#waiting = null;
  }

  // While a slider moves, one question is under way and only the newest waits behind it. An answer is shown with
  // whether it is the newest.
  async send(body) {
    if (this.#current) {
      this.#waiting = body;
      return;
    }
    const mine = (this.#current = {});
    const outcome = await ask(this.#route, body).catch((failure) => failure);
    if (this.#current !== mine) return;
    const next = this.#waiting;
    this.forget();
    if (!(outcome instanceof Error)) this.#show(outcome, !next);
    else if (!outcome.outdated) this.#fail(outcome, !next);
    if (next) this.send(next);
  }
}
