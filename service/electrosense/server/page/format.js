export const NONE = "–";

export function percent(share) {
  if (share >= 0.9995) return ">99.9 %";
  return share < 0.0005 ? "<0.1 %" : `${(100 * share).toFixed(1)} %`;
}

export const count = (number) => number.toLocaleString("en");
export const rounded = (number, digits = 3) => String(Number(number.toPrecision(digits)));
export const degrees = (radians, digits = 0) => `${((radians * 180) / Math.PI).toFixed(digits)}°`;

export function withError(value, error) {
  const places = Math.min(Math.max(-Math.floor(Math.log10(error)), 0), 8);
  return `${Number(value.toFixed(places)).toFixed(places)} ± ${error.toFixed(places)}`;
}

// To a hundredth of that size.
export function toScale(value, size) {
  const places = Math.min(Math.max(2 - Math.floor(Math.log10(size)), 0), 8);
  return Number(value.toFixed(places)).toFixed(places);
}

export function rate(scan) {
  if (scan.finished) return "finished";
  return scan.frame_rate > 0 ? `${rounded(scan.frame_rate)} Hz` : "idle";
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
