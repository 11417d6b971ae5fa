// Writing to the page. Text only ever goes in as text nodes, so names and notes stay text.
export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

export const span = (className, ...children) => element("span", { className }, ...children);
export const empty = (text) => element("p", { className: "empty" }, text);
export const pressed = (id) => $(id).getAttribute("aria-pressed") === "true";
export const setPressed = (id, on) => $(id).setAttribute("aria-pressed", on);

export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function setVisible(id, visible) {
  if ($(id).hidden !== !visible) $(id).hidden = !visible;
}

const shown = new Map();

/** Whether any of `values` differs from the last call under this name. */
export function changed(name, ...values) {
  const before = shown.get(name);
  shown.set(name, values);
  return !before || values.some((value, k) => !Object.is(value, before[k]));
}

// A control that is replaced between the press and the release gets no click. No list waits longer than this for one.
const LONGEST_CLICK_MS = 1000;
const postponed = new Map();
let underPointer = null;
let releaseTimer;

const nameOf = (control) => control.name || control.dataset.name;

/** Replaces an element's children, and leaves the keyboard's focus on the control with the same name. */
export function fill(id, children) {
  if ($(id).contains(underPointer)) return void postponed.set(id, children);
  postponed.delete(id);
  const focused = $(id).contains(document.activeElement) && nameOf(document.activeElement);
  $(id).replaceChildren(...children);
  if (!focused) return;
  [...$(id).querySelectorAll("[name], [data-name]")].find((control) => nameOf(control) === focused)?.focus({ preventScroll: true });
}

export function wireClicks() {
  const release = () => {
    underPointer = null;
    for (const [id, children] of postponed) fill(id, children);
  };
  const releaseAfter = (milliseconds) => {
    clearTimeout(releaseTimer);
    releaseTimer = setTimeout(release, milliseconds);
  };
  const press = ({ target }) => {
    underPointer = target;
    releaseAfter(LONGEST_CLICK_MS);
  };
  document.addEventListener("pointerdown", press, { capture: true });
  for (const end of ["click", "pointercancel"]) document.addEventListener(end, () => releaseAfter(0), { capture: true });
}

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = element("tbody", {}, ...rows.map((cells) => row("td", cells)));
  return element("table", {}, element("thead", {}, row("th", headings)), body);
}

export function wireTabs() {
  for (const list of document.querySelectorAll("[role=tablist]")) {
    const tabs = [...list.children];
    const select = (chosen) => {
      for (const tab of tabs) {
        tab.setAttribute("aria-selected", tab === chosen);
        tab.tabIndex = tab === chosen ? 0 : -1;
        setVisible(tab.getAttribute("aria-controls"), tab === chosen);
      }
    };
    tabs.forEach((tab, k) => {
      tab.onclick = () => select(tab);
      tab.onkeydown = ({ key }) => {
        const next = tabs.at((k + ({ ArrowRight: 1, ArrowLeft: -1 }[key] ?? 0)) % tabs.length);
        select(next);
        next.focus();
      };
    });
    select(tabs[0]);
  }
}
