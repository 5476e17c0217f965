export const NONE = "–";
const METAL = 1e6;
const DATE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });

export function percent(share) {
  if (share >= 0.9995) return ">99.9 %";
  return share < 0.0005 ? "<0.1 %" : `${(100 * share).toFixed(1)} %`;
}

export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const date = (seconds) => DATE.format(1000 * seconds);
export const rounded = (number, digits = 3) => String(Number(number.toPrecision(digits)));
// Alone, toFixed would write a small negative number as -0.0.
export const fixed = (number, places) => Number(number.toFixed(places)).toFixed(places);
export const degrees = (radians, digits = 0) => `${fixed((radians * 180) / Math.PI, digits)}°`;

export function withError(value, error) {
  const places = Math.min(Math.max(-Math.floor(Math.log10(error)), 0), 8);
  return `${fixed(value, places)} ± ${error.toFixed(places)}`;
}

// To a hundredth of that size.
export function toScale(value, size) {
  const places = Math.min(Math.max(2 - Math.floor(Math.log10(size)), 0), 8);
  return fixed(value, places);
}

export function rate(scan, storeFails) {
  if (scan.finished) return "finished";
  if (scan.frame_rate > 0) return `${rounded(scan.frame_rate)} Hz`;
  return storeFails ? "cannot take frames" : "idle"; // the robot may well be sending
}

// A name of nothing but blanks, or marks that are not drawn, would leave no link to click.
export const nameOf = ({ name, id }) =>
  /[^\s\p{Default_Ignorable_Code_Point}\u2800]/u.test(name ?? "") ? name : id;

export function material(conductivity) {
  if (conductivity === null) return "any";
  if (conductivity === 0) return "0, an insulator";
  return conductivity >= METAL ? "a metal’s" : rounded(conductivity, 2);
}

export function age(seconds) {
  if (seconds === null) return "none yet";
  if (seconds < 1) return "just now";
  const [size, unit] = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
    [1, "s"],
  ].find(([s]) => seconds >= s);
  return `${Math.floor(seconds / size)} ${unit} ago`;
}
