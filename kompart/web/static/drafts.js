// Unsaved text, which the browser keeps for each model together with the version of the file that it began from.

const key = (place) => `kompart:${place}`;

export function recall(place) {
  try {
    return JSON.parse(localStorage.getItem(key(place)));
  } catch {
    return null;
  }
}

// Tells whether it could; a browser may forbid storage, or have no room.
export function keep(place, draft) {
  try {
    if (draft) localStorage.setItem(key(place), JSON.stringify(draft));
    else localStorage.removeItem(key(place));
    return true;
  } catch {
    return !draft;
  }
}
