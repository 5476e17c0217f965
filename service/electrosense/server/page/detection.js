// The detection map: fetched while the scan has one, and drawn as squares under everything else.

import { getJson, scanPath } from "./api.js";
import { svg } from "./dom.js";

const LEAST_PAUSE = 700; // milliseconds between two fetches, and at least twice what the last took
const LEVELS = 6;
const FAINTEST = 0.25; // of the threshold: a lower score is only noise

// It keeps `latest` up with the statuses that it is told of, and calls `onChange` with each new map.
export class DetectionFeed {
  latest = null;
  #wanted = null;
  #isFetching = false;

  constructor(id, signal, onChange) {
    Object.assign(this, { id, signal, onChange });
  }

  // A scan whose centre is right has a map too, but only at the cost of searching for it.
  follow(status, drawings) {
    if (!status.searching && drawings.body.outline.length) this.latest = this.#wanted = null;
    else if (status.frames !== this.#wanted) {
      this.#wanted = status.frames;
      if (!this.#isFetching) this.#catchUp();
    }
  }

  async #catchUp() {
    this.#isFetching = true;
    for (let had = null; this.#wanted !== null && had !== this.#wanted && !this.signal.aborted; ) {
      had = this.#wanted;
      const started = performance.now();
      // The rest of the page is right without it, and the next frame brings another try.
      const fetched = await getJson(`${scanPath(this.id)}/map`, this.signal).catch(() => null);
      this.latest = this.#wanted === null ? null : fetched;
      this.onChange();
      const pause = Math.max(LEAST_PAUSE, 2 * (performance.now() - started));
      await new Promise((wake) => setTimeout(wake, pause));
    }
    this.#isFetching = false;
  }
}

// `place` takes a point of the world to the picture. The result is the paths, and their keys.
export function detectionLayers({ origin, cell, scores, covered, threshold }, place, isImage) {
  const squares = (rows, isChosen) =>
    rows
      .flatMap((row, up) =>
        row.map((value, across) => {
          if (value === null || !isChosen(value)) return "";
          const [x, y] = place([origin[0] + (across - 0.5) * cell, origin[1] + (up + 0.5) * cell]);
          return `M${x},${y}h${cell}v${cell}h${-cell}z`;
        }),
      )
      .join("");
  const [parts, keys] = [[], []];
  if (covered) {
    parts.push(svg("path", { class: "covered", d: squares(covered, (share) => share === 1) }));
    keys.push(["covered", "▦ covered"]);
  }
  // A search's scores span decades. An image's peaks stand out best against its own largest.
  const largest = scores.flat().reduce((most, score) => Math.max(most, Math.abs(score)), threshold);
  const least = FAINTEST * threshold;
  const strength = (size) => (isImage ? size / largest : Math.log(size / least) / Math.log(largest / least));
  const levelOf = (score) => (Math.abs(score) < least ? 0 : Math.round(LEVELS * strength(Math.abs(score))));
  for (const [sign, kind] of [[1, "conducts"], [-1, "insulates"]]) {
    let isShown = false;
    for (let level = 1; level <= LEVELS; level++) {
      const d = squares(scores, (score) => sign * score > 0 && levelOf(score) === level);
      if (d) parts.push(svg("path", { class: kind, d, "fill-opacity": (0.7 * level) / LEVELS }));
      isShown ||= d !== "";
    }
    if (isShown) keys.push([kind, `■ ${kind}`]);
  }
  return { parts, keys };
}
