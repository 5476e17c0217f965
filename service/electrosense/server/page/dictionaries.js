// The dictionaries, and the shapes of one of them.

import { getJson, pause } from "./api.js";
import { byId, html, setText } from "./dom.js";
import { counted, material, rounded } from "./format.js";
import { icon } from "./shapes.js";

const REFRESH = 3000;

let drawn = {}; // the name whose shapes are shown and their digest, and the list as JSON

export function dictionariesView(name = "standard") {
  document.title = `${name} · Dictionaries · Electrosense`;
  if (drawn.name !== name) {
    drawn = { name };
    setText(byId("dictionary-name"), name);
    setText(byId("dictionary-facts"), "Loading…");
    byId("shapes").replaceChildren();
  }

  async function follow(signal, onDrawn) {
    while (!signal.aborted) {
      const { dictionaries } = await getJson("v1/dictionaries", signal);
      const card = dictionaries.find((each) => each.name === name);
      if (!card) throw Object.assign(new Error(name), { code: "not_found" });
      drawList(dictionaries, name);
      onDrawn();
      if (drawn.digest !== card.digest) {
        drawShapes(card, (await getJson(`v1/dictionaries/${name}/drawings`, signal)).shapes);
        drawn.digest = card.digest;
      }
      await pause(REFRESH, signal);
    }
  }
  return { id: "dictionaries-view", subject: "dictionary", follow };
}

const size = ({ shapes, dimension }) => counted(shapes.length, dimension === 3 ? "solid" : "shape");

// Only when it has changed, so that a link keeps the keyboard's focus.
function drawList(dictionaries, chosen) {
  const list = JSON.stringify(dictionaries);
  if (drawn.list === list) return;
  drawn.list = list;
  byId("dictionaries").replaceChildren(
    ...dictionaries.map((card) => {
      const link = html("a", { href: `#/dictionaries/${card.name}` }, card.name);
      if (card.name === chosen) link.setAttribute("aria-current", "page");
      return html("li", {}, link, html("small", {}, size(card)));
    }),
  );
}

function drawShapes(card, shapes) {
  const use = `A scan uses it with "dictionary": "${card.name}", or --dictionary ${card.name}.`;
  setText(byId("dictionary-facts"), `${size(card)}. Conductivities are over the water’s. ${use}`);
  byId("shapes").replaceChildren(
    ...shapes.map((shape) => {
      const notes = [`conductivity ${material(shape.conductivity)}`];
      if (shape.permittivity === null) notes.push("permittivity any");
      else if (shape.permittivity) notes.push(`permittivity ${rounded(1e6 * shape.permittivity)} µs`);
      const lines = notes.map((note) => html("small", {}, note));
      return html("li", {}, icon(shape), html("span", {}, shape.name), ...lines);
    }),
  );
}
