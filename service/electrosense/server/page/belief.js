// How a verdict's probabilities are read. It serves for each of its objects, and its past, too.

export const nothingFits = ({ stranger }) => stranger > 0.5;

// The shapes by probability, and what is left for a shape that is not listed. BetP takes it that
// one of the shapes is right, so where nothing fits it would flatter the nearest.
export function chances(belief) {
  const unlisted = nothingFits(belief) ? belief.stranger : 0;
  const shapes = Object.entries(belief.betp).map(([name, share]) => [name, (1 - unlisted) * share]);
  return { shapes: shapes.sort((a, b) => b[1] - a[1]), unlisted };
}

export function conclusion(belief, finished = false) {
  const { state, best_match: match } = belief;
  if (state === "unknown") return "Not in the dictionary";
  if (match === null) return finished ? "No match" : "No match yet";
  if (nothingFits(belief)) return "No good match";
  return state === "ambiguous" ? `Perhaps ${match}` : match;
}

// A line of the list has no ids.
export const eachConclusion = (objects) =>
  objects.map((each, index) => `${each.id ?? index + 1}. ${conclusion(each)}`);

// Of a scan: the latest refusal, if no frame at all was accepted.
export const onlyRefusal = (scan) => (scan.frames ? null : scan.last_refusal);
