"""An SVG drawing's CSS, settled into plain attributes, and the colours that they name."""

import re
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2
from tinycss2.color4 import Color, parse_color

Declaration = tuple[bool, str, str]  # whether it is !important, its name and its value


def settle(root: Element) -> None:
    """Give each element the properties that the style sheets and its `style` give it."""
    matcher = cssselect2.Matcher()
    for sheet in (each for each in root.iter() if each.tag.rpartition("}")[2] == "style"):
        for rule in tinycss2.parse_stylesheet(sheet.text or ""):
            if rule.type == "qualified-rule":
                for selector in _selectors(rule.prelude):
                    matcher.add_selector(selector, _declarations(rule.content))
    for wrapper in cssselect2.ElementWrapper.from_xml_root(root).iter_subtree():
        given = wrapper.etree_element.attrib
        found = [
            each for _, _, pseudo, rule in matcher.match(wrapper) if not pseudo for each in rule
        ]
        found += _declarations(given.pop("style", ""))
        given |= {name: value for _, name, value in sorted(found, key=lambda each: each[0])}
        for name in [name for name, value in given.items() if value in ("inherit", "unset")]:
            del given[name]


def colour_of(text: str) -> tuple[float, float, float, float] | None:
    """With its opacity, as seen on a light screen. None if it is not a plain colour."""
    text = re.sub(r"^light-dark\(|^var\([^,]*,", "", text.strip())
    first = next(iter(tinycss2.parse_component_value_list(text.strip())), "")
    colour = parse_color(first)
    if not isinstance(colour, Color) or colour.space not in ("srgb", "hsl", "hwb"):
        return None
    red, green, blue = (each or 0.0 for each in colour.to("srgb").coordinates)
    return red, green, blue, colour.alpha


def _selectors(prelude: list[object]) -> list[object]:
    try:
        return list(cssselect2.compile_selector_list(prelude))
    except cssselect2.SelectorError:  # a browser passes over such a rule too
        return []


def _declarations(content: object) -> list[Declaration]:
    return [
        (each.important, each.lower_name, tinycss2.serialize(each.value).strip())
        for each in tinycss2.parse_blocks_contents(content)
        if each.type == "declaration" and each.name[:1].isalpha()
    ]
