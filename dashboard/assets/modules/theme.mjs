// Light or dark, and the style sheet's colours and sizes for the plots.
import { $, pressed, setPressed } from "./dom.mjs";

const COLOURS = [
  "panel",
  "ink",
  "muted",
  "faint",
  "rule",
  "low",
  "medium",
  "high",
  "critical",
  "low-fill",
  "medium-fill",
  "critical-fill",
  "stale-fill",
];

/** `revision` rises whenever plots must be drawn again to match. */
export const look = { revision: 0 };

function measure() {
  const style = getComputedStyle(document.documentElement);
  for (const name of COLOURS) look[name] = style.getPropertyValue(`--${name}`).trim();
  look.curves = style.getPropertyValue("--curves").trim().split(/\s+/);
  look.font = style.fontFamily;
  look.rem = parseFloat(style.fontSize);
  // One pixel of the smallest screen.
  look.pixel = Math.max(look.rem / 13, 1);
  look.revision++;
}

function apply(dark) {
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  setPressed("theme", dark);
  measure();
}

export function wireTheme() {
  const chosen = localStorage.getItem("swingwatch-theme");
  apply(chosen ? chosen === "dark" : matchMedia("(prefers-color-scheme: dark)").matches);
  $("theme").onclick = () => {
    apply(!pressed("theme"));
    localStorage.setItem("swingwatch-theme", document.documentElement.dataset.theme);
  };
  addEventListener("resize", measure);
}
