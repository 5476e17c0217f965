// Belief against frames, thinned so that its size is bounded however long the scan runs.

import { chances } from "./belief.js";

export const UNLISTED = Symbol("None of these"); // no shape's name can be taken for it
const MOST_MOMENTS = 300;
const LEAST_SHOWN = 0.001;

export class Timeline {
  moments = [];

  // A scene fit may change the verdict with no new frame.
  add(verdict) {
    while (this.moments.at(-1)?.frames >= verdict.frames) this.moments.pop();
    if (verdict.frames) this.moments.push(moment(verdict));
    if (this.moments.length > MOST_MOMENTS) this.#thin();
  }

  // The newest moment is the verdict that the page shows, and so it stays.
  replacePast(past) {
    const now = this.moments.at(-1)?.frames ?? Infinity;
    const earlier = past.filter(({ frames }) => frames < now).map(moment);
    const end = earlier.at(-1)?.frames ?? 0;
    this.moments = [...earlier, ...this.moments.filter(({ frames }) => frames > end)];
  }

  #thin() {
    const step = (2 * this.moments.at(-1).frames) / MOST_MOMENTS;
    const slot = (index) => Math.floor(this.moments[index]?.frames / step);
    this.moments = this.moments.filter((_, index) => slot(index) !== slot(index + 1));
  }
}

function moment(verdict) {
  const { shapes, unlisted } = chances(verdict);
  const shown = [[UNLISTED, unlisted], ...shapes].filter(([, share]) => share >= LEAST_SHOWN);
  return { frames: verdict.frames, state: verdict.state, shares: new Map(shown) };
}
