// Saving a sketch, or a measured solid, as a shape of a dictionary, as `electrosense dictionary learn` does.

import { getJson, request } from "./api.js";
import { byId, html, setBusy, setText } from "./dom.js";
import { counted, material } from "./format.js";
import { drawnShape, icon, isDrawn } from "./shapes.js";

const BUILT_IN = ["standard", "solids"];
const METAL = 1e6;

const form = byId("learn-form");
let latest = null; // the scan's status and drawings
let offered = null; // the same when the dialog opened: the sketch that is saved is the one it shows

export function offerToLearn(status, drawings) {
  latest = { status, drawings };
  const { targets } = status.verdict;
  byId("learn").hidden = !targets.some(isDrawn);
  setText(byId("learn"), `Save the ${targets[0]?.ellipsoid ? "solid" : "sketch"} as a shape`);
}

byId("learn").addEventListener("click", async () => {
  offered = { ...latest };
  const { targets } = offered.status.verdict;
  const sketched = [...targets.keys()].filter((index) => isDrawn(targets[index]));
  form.reset();
  form.elements.object.replaceChildren(
    ...sketched.map((index) => html("option", { value: index }, `Object ${index + 1}`)),
  );
  byId("learn-object").hidden = targets.length < 2;
  const dimension = offered.drawings.centre.length;
  setText(byId("learn-title"), byId("learn").textContent);
  form.elements.conductivity.disabled = dimension === 3; // a measured CGPT holds its material
  const own = offered.status.dictionary;
  form.elements.dictionary.value = BUILT_IN.includes(own) ? "learnt" : own;
  drawChosen();
  setStep("asking", "");
  setBusy(byId("learn-save"), null);
  byId("learn-dialog").showModal();
  // They are only suggestions, so the dialog works without them.
  const { dictionaries } = await getJson("v1/dictionaries").catch(() => ({ dictionaries: [] }));
  const editable = dictionaries.filter((each) => each.dimension === dimension && !BUILT_IN.includes(each.name));
  byId("dictionary-names").replaceChildren(...editable.map(({ name }) => html("option", {}, name)));
});

const chosen = () => offered.status.verdict.targets[form.elements.object.value];

const asFound = ({ contrast, sketch_conductivity: ofSketch }) =>
  contrast === null ? ofSketch : Math.min((1 + contrast) / (1 - contrast), METAL);

function drawChosen() {
  byId("learn-sketch").replaceChildren(icon(drawnShape(chosen())));
  setText(byId("as-found"), `As found: ${material(asFound(chosen()))}`);
}

function setStep(step, ...note) {
  form.dataset.step = step;
  byId("learn-note").replaceChildren(...note);
}

async function save() {
  const { status, drawings } = offered;
  const { shape, dictionary, conductivity = "found" } = Object.fromEntries(new FormData(form));
  const found = chosen();
  const conductivities = { found: asFound(found), insulator: 0, metal: METAL, any: null };
  const body = {
    name: shape.trim(),
    conductivity: conductivities[conductivity],
    permittivity: drawings.frequencies.length ? null : 0, // a sketch does not show it
    ...drawnShape(found),
    ...(found.cgpt && { cgpt: found.cgpt, cgpt_error: found.cgpt_error }),
  };
  const path = `v1/dictionaries/${dictionary}/shapes?scan=${status.id}`;
  return (await request(path, { method: "POST", body })).json();
}

function tellOfSaving(card) {
  const link = html("a", { href: `#/dictionaries/${card.name}` }, card.name);
  const size = counted(card.shapes.length, "shape");
  setStep("saved", "Saved in ", link, `, which has ${size}. New scans that name it will try this one too.`);
  byId("learn-close").focus();
}

form.elements.object.addEventListener("change", drawChosen);
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (!setBusy(byId("learn-save"), "Saving…")) return;
  const saving = offered;
  const outcome = await save().catch((error) => error);
  if (saving !== offered) return; // the dialog has since been opened for another sketch
  setBusy(byId("learn-save"), null);
  if (outcome instanceof Error) setStep("failed", `It was not saved: ${outcome.message}.`);
  else tellOfSaving(outcome);
});
byId("learn-close").addEventListener("click", () => byId("learn-dialog").close());
window.addEventListener("hashchange", () => byId("learn-dialog").close());
