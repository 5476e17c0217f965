// Belief against frames, thinned so that its size is bounded however long the scan runs.

const MOST_MOMENTS = 300;
const LEAST_SHOWN = 0.001;

export class Timeline {
  moments = [];

  add({ frames, betp }) {
    if (frames <= (this.moments.at(-1)?.frames ?? 0)) return;
    this.moments.push(moment(frames, betp));
    if (this.moments.length > MOST_MOMENTS) this.#thin();
  }

  replacePast(past) {
    const end = past.at(-1)?.frames ?? 0;
    const later = this.moments.filter(({ frames }) => frames > end);
    this.moments = [...past.map(({ frames, betp }) => moment(frames, betp)), ...later];
  }

  #thin() {
    const step = (2 * this.moments.at(-1).frames) / MOST_MOMENTS;
    const slot = (index) => Math.floor(this.moments[index]?.frames / step);
    this.moments = this.moments.filter((_, index) => slot(index) !== slot(index + 1));
  }
}

function moment(frames, betp) {
  return {
    frames,
    betp: new Map(Object.entries(betp).filter(([, share]) => share >= LEAST_SHOWN)),
  };
}
