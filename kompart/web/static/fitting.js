// Fits mathematics and tables to the width of the page. A browser never breaks a line of MathML by itself.

const SMALLEST = 0.7; // Smaller letters are hard to read, so what is still too wide scrolls in its own box.
const SIGNS = new Set(["+", "−", "-", "=", "<", ">", "≤", "≥", "≈"]);
const BOXES = ".kompart :is(.display, .grid, p)";

const isTooWide = (box) => box.scrollWidth > box.clientWidth;
const isBracketed = (row) => /^[([{|]$/.test(row.firstElementChild?.localName === "mo" && row.firstElementChild.textContent);

function outermost(row) {
  return [...row.children].flatMap((part) => (part.localName === "mrow" && !isBracketed(part) ? outermost(part) : part));
}

const isGap = (part) => part?.localName === "mspace" && parseFloat(part.getAttribute("width")) >= 1;

// Each term becomes a formula of its own, so that a line may end before its sign. Where several equations stand side by
// side, it may end only between them.
function breakAtSigns(math) {
  const [terms, all] = [[[]], outermost(math)];
  const isList = all.some((part, i) => i && isGap(part) && !isGap(all[i - 1]));
  let depth = 0;
  for (const part of all) {
    const [sign, before] = [part.localName === "mo" ? part.textContent : "", terms.at(-1).at(-1)];
    const followsOperand = before && !isGap(before) && !SIGNS.has(before.textContent);
    if (!depth && (isList ? isGap(before) && !isGap(part) : SIGNS.has(sign) && followsOperand)) terms.push([]);
    depth += /^[([{]$/.test(sign) - /^[)\]}]$/.test(sign);
    terms.at(-1).push(part);
  }
  if (terms.length < 2) return;
  math.replaceWith(...terms.flatMap((parts, i) => {
    const term = math.cloneNode(false);
    if (SIGNS.has(parts[0].textContent) && (i || parts[0].textContent === "=")) parts[0].setAttribute("form", "infix");
    term.append(...parts);
    return i ? [document.createElement("wbr"), term] : term;
  }));
}

// All boxes are measured before any is changed, since each change makes the browser lay the page out again.
export function fit(place) {
  const boxes = [...place.querySelectorAll(BOXES)];
  boxes.forEach((box) => (box.style.fontSize = ""));
  const wide = boxes.filter(isTooWide);
  for (const box of wide) {
    if (!box.classList.contains("wrapped")) box.querySelectorAll("math").forEach(breakAtSigns);
    box.classList.add("wrapped");
  }
  const shares = wide.map((box) => (isTooWide(box) ? (box.clientWidth - 8) / box.scrollWidth : 1));
  wide.forEach((box, i) => shares[i] < 1 && (box.style.fontSize = `${Math.max(SMALLEST, shares[i])}em`));
}

export function keepFitted(place) {
  let width = place.clientWidth;
  new ResizeObserver(() => {
    if (width === place.clientWidth) return;
    width = place.clientWidth;
    requestAnimationFrame(() => fit(place));
  }).observe(place);
}
