"""The shapes in a DXF drawing, layer by layer. `plans.py` calls `read_dxf`.

This module opens the file, finds its unit, decides which layers count, and joins loose lines into
outlines. `entities.py` gives each entity's geometry, and `layers.py` reads the layers' names.
"""

import codecs
import contextlib
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from evaclib.io.entities import Placed, check_size, geometries, unpacked
from evaclib.io.layers import Meaning, is_plain_floor, meaning_of
from evaclib.io.shapes import (
    GIVE_UNIT,
    ROLE_CHOICES,
    SEE_PICTURE,
    SOLID,
    SPECK,
    STOREY,
    Drawing,
    Shape,
    UnusedLayer,
    is_wide,
)
from evaclib.io.swings import doorways
from evaclib.io.text import head_of, quoted, refusing, text_of
from evaclib.scene.outline import SNAP, Note

_BINARY = b"AutoCAD Binary DXF"
_START = re.compile(rb"\s*+(999\s++.*+\s++)*+0 *\n\s*SECTION\s")
_SURVEY_FOOT = 1200 / 3937  # metres
# Metres per unit for each value of $INSUNITS that a building could be drawn in.
_UNITS = {1: 0.0254, 2: 0.3048, 3: 1609.344, 4: 1e-3, 5: 0.01, 6: 1.0, 7: 1e3, 8: 2.54e-8}
_UNITS |= {9: 2.54e-5, 10: 0.9144, 12: 1e-9, 13: 1e-6, 14: 0.1, 15: 10.0, 16: 100.0}
_UNITS |= {21 + k: feet * _SURVEY_FOOT for k, feet in enumerate((1, 1 / 12, 3, 5280))}
_LAYERS_NAMED = 100


def is_dxf(data: bytes) -> bool:
    """Return whether a file begins as a DXF drawing does."""
    return data.startswith(_BINARY) or bool(_START.match(head_of(data)))


def read_dxf(data: bytes, drawing: Drawing) -> None:
    """Add the shapes in model space to the drawing, and take its unit unless it has one."""
    drawing.is_cad = True
    with refusing("DXF drawing"):
        document = _document(data)
        if code := drawing.scale is None and document.header.get("$INSUNITS", 0):
            if code not in _UNITS:
                raise ValueError(f"its header has $INSUNITS={code}, no unit of plans; {GIVE_UNIT}")
            drawing.scale = _UNITS[code]
        check_size(document.modelspace(), {})
        entities = _shown(document, drawing)
        for layer in entities:  # until it has been read, so that a refused plan can be drawn
            drawing.unused[layer] = UnusedLayer("unknown", _sketch(entities[layer], drawing.scale))
        roles = _roles(list(entities), drawing)
        lines = {layer: _outlines(layer, entities[layer], roles[layer], drawing) for layer in roles}
    scale = drawing.scale or 1
    if code:
        _check_visible(lines, roles, scale)
    for layer, (role, factor, _) in roles.items():
        kind = Shape(f"layer {quoted(layer)}", None, role, speed_factor=factor, layer=layer)
        drawing.shapes += _shapes(kind, _without_swings(kind, lines[layer], drawing), drawing)
        del drawing.unused[layer]
    doors = [
        each for layer in drawing.unused if "door" in layer.lower() for each in entities[layer]
    ]
    drawing.doors += doorways(list(_sketch(doors, scale)), scale)[0]
    heights = [_height(line) * scale for each in lines.values() for line in each]
    if heights and (rise := np.ptp(heights)) >= STOREY:
        drawing.note_once(f"shapes lie up to {rise:.3g} m above others, but are read as one storey")


def _document(data: bytes) -> Any:
    import ezdxf  # slow to import
    from ezdxf.filemanagement import dxf_stream_info
    from ezdxf.lldxf.tagger import binary_tags_loader

    if data.startswith(_BINARY):
        return ezdxf.document.Drawing.load(binary_tags_loader(data))
    if data.startswith(codecs.BOM_UTF8) or b"\0" in data[:100]:
        text = text_of(data)
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            header = io.StringIO(data.decode("latin-1"), newline=None)
            text = data.decode(dxf_stream_info(header).encoding, errors="replace")
    lines = (line.rstrip() for line in io.StringIO(text.lstrip(), newline=None))
    # Not ezdxf.recover, which would read half a file, or 1,5 as 1, without complaint.
    return ezdxf.read(io.StringIO("\n".join(lines)))


def _check_visible(lines: dict[str, list[Any]], roles: dict[str, Meaning], scale: float) -> None:
    """Refuse a header's unit in which the shapes are so small that they would pass for specks."""
    floors = [layer for layer in lines if roles[layer].role == "floor"]
    corners = shapely.get_coordinates([line for layer in floors or lines for line in lines[layer]])
    if len(corners) and (extent := np.ptp(corners, axis=0).max() * scale) < 10 * SPECK:
        raise ValueError(
            f"in the unit of its header the plan is {extent:.4g} m across; {GIVE_UNIT}"
        )


def _shown(document: Any, drawing: Drawing) -> dict[str, list[Placed]]:
    """The entities on each layer that CAD shows, or that the caller asks for by name."""
    from ezdxf import decode_dxf_unicode

    table = {decode_dxf_unicode(each.dxf.name).lower(): each for each in document.layers}
    asked = {name for name, role in drawing.layers.items() if role != "ignore"}
    frozen = {name for name, each in table.items() if each.is_frozen()} - asked
    hidden = frozen | {name for name, each in table.items() if each.is_off()} - asked
    unprinted = {name for name, each in table.items() if not each.dxf.plot} - set(drawing.layers)
    spellings: dict[str, str] = {}  # to CAD, "WALLS" and "Walls" are one layer
    entities = defaultdict(list)
    space = document.modelspace()
    for layer, placed in unpacked(space, Placed(None), "0", lambda name: name.lower() in frozen):
        entities[spellings.setdefault(layer.lower(), layer)].append(placed)
    drawing.meaning(spellings)
    if unseen := [layer for layer in entities if layer.lower() in hidden]:
        drawing.note_once(f"these layers are off or frozen, and not used: {_listed(unseen)}")
    shown = {layer: each for layer, each in entities.items() if layer.lower() not in hidden}
    for layer, each in shown.items():
        kinds = {placed.entity.dxftype() for placed in each}
        if "INSERT" in kinds and drawing.layers.get(layer.lower()) != "ignore":
            drawing.note_once(
                f"a block from another file on layer {quoted(layer)} is not read; bind it in CAD"
            )
        if "WIPEOUT" in kinds:
            drawing.note_once(f"what a WIPEOUT on layer {quoted(layer)} covers is still read")
        if layer.lower() in unprinted and meaning_of(layer).role not in ("", "ignore"):
            drawing.note_once(f"layer {quoted(layer)} is used: CAD shows it, but does not print it")
    return shown


def _roles(layers: list[str], drawing: Drawing) -> dict[str, Meaning]:
    """What each layer that is used holds."""
    named = {layer: Meaning(*given) for layer in layers if (given := drawing.meaning([layer]))}
    roles = {layer: named.get(layer) or meaning_of(layer) for layer in layers}
    floors = [layer for layer in layers if roles[layer].role == "floor"]
    if any(layer in named or is_plain_floor(layer) for layer in floors):
        for layer in floors:
            if layer not in named and not is_plain_floor(layer):
                roles[layer] = Meaning("")
    for layer in layers:
        drawing.unused[layer].role = roles[layer].role or "unknown"
    unknown = [layer for layer in layers if not roles[layer].role]
    found = {meaning.role for meaning in roles.values()}
    if "floor" not in found and len(unknown) == 1:
        roles[unknown[0]] = Meaning("guess")
    elif not found & {"floor", "label", "pattern", *SOLID}:
        example = {layer: "wall" for layer in unknown[:1]} or {"Outline": "floor"}
        raise ValueError(
            "no layer is named as the floor or the walls; the layers with shapes in model space "
            f"are {_listed(layers) or 'none'}. Say what each holds, as in "
            f"{drawing.argument(example)}. {ROLE_CHOICES}"
        )
    used = {layer: each for layer, each in roles.items() if each.role not in ("", "ignore")}
    if unused := [layer for layer in layers if layer not in used and layer not in named]:
        drawing.note_once(f"these layers are not used: {_listed(unused)}")
    return used


def _listed(layers: list[str]) -> str:
    more = f" and {len(layers) - _LAYERS_NAMED} more" if len(layers) > _LAYERS_NAMED else ""
    return ", ".join(map(quoted, layers[:_LAYERS_NAMED])) + more


def _outlines(layer: str, entities: list[Placed], meaning: Meaning, drawing: Drawing) -> list[Any]:
    """The lines and filled areas on a layer. What cannot be read, or is in doubt, gets a note."""
    outlines = []
    for placed in entities:
        found, kind = geometries(placed, meaning.role in SOLID, drawing), placed.entity.dxftype()
        if found is None and kind not in ("INSERT", "WIPEOUT"):
            drawing.note_once(f"a {kind} on layer {quoted(layer)} is not read; explode it to lines")
        outlines += found or []
    if meaning.doubt:
        argument = drawing.argument({layer: meaning.rival})
        text = meaning.caution(f"layer {quoted(layer)}", argument) + SEE_PICTURE
        area = sum(each.convex_hull.area for each in outlines if each.area or each.is_closed)
        drawing.notes.append(Note(text, area=area * (drawing.scale or 1) ** 2))
    return outlines


def _sketch(entities: list[Placed], scale: float | None) -> Iterator[Any]:
    """What is on a layer that is not used. Neither its size nor its faults refuse a plan."""
    tally = Drawing({}, scale)
    with contextlib.suppress(ValueError), refusing("layer"):
        for placed in entities:
            yield from geometries(placed, False, tally) or []


def _without_swings(kind: Shape, outlines: list[Any], drawing: Drawing) -> list[Any]:
    """A door's symbol becomes an exit on a layer of exits, and a doorway among solids."""
    if kind.role not in ("exit", "wall", "obstacle"):
        return outlines
    found, symbols = doorways(outlines, drawing.scale or 1)
    drawing.left_out += [outlines[index] for index in sorted(symbols)]
    rest = [each for index, each in enumerate(outlines) if index not in symbols]
    if found:
        taken = "an exit" if kind.role == "exit" else "a doorway"
        drawing.note_once(f"each door with its swing on {kind.place} was taken for {taken}")
    drawing.doors += found
    return rest + found if kind.role == "exit" else rest


def _height(outline: Any) -> float:
    return float(np.nan_to_num(shapely.get_coordinates(outline, include_z=True)[:, 2].min()))


def _shapes(kind: Shape, outlines: list[Any], drawing: Drawing) -> Iterator[Shape]:
    """A layer's areas, with loose lines joined where they enclose one, and its other lines."""
    scale, loose = drawing.scale or 1, []
    for outline in outlines:
        flat, height = shapely.force_2d(outline), _height(outline)
        if isinstance(flat, shapely.Polygon):
            role = "wall" if kind.role == "pattern" else kind.role
            if flat.length * scale >= SPECK:
                yield kind._replace(geometry=flat, role=role, height=height)
        elif kind.role == "pattern":
            drawing.left_out.append(flat)
            drawing.note_once(f"the lines on {kind.place} are taken for shading, and not used")
        elif flat.length * scale < SPECK:
            loose += [] if flat.is_closed else [flat]
        elif _gap(flat) * scale <= SNAP and flat.convex_hull.area * scale**2 > SNAP**2:
            ring = flat.coords if flat.is_closed or len(flat.coords) < 4 else flat.coords[:-1]
            _note_joins(kind, _gap(flat) * scale, drawing)
            yield kind._replace(geometry=shapely.Polygon(ring), height=height, is_outline=True)
        else:
            loose.append(flat)
    if loose:
        for shape in _joined(kind, loose, drawing):
            yield kind._replace(geometry=shape, is_outline=True)


def _joined(kind: Shape, loose: list[Any], drawing: Drawing) -> list[Any]:
    """The areas that loose lines enclose, and the lines that are left."""
    scale = drawing.scale or 1
    met = _with_ends_met(loose, SNAP / scale)
    moved = shapely.get_coordinates(met) - shapely.get_coordinates(loose)
    _note_joins(kind, abs(moved).max() * scale, drawing)
    joined = shapely.union_all(met)
    enclosed = shapely.build_area(joined)
    if len(links := _links(met, SNAP / scale)):
        linked = shapely.union_all([joined, *links])
        if (shapely.build_area(linked).area - enclosed.area) * scale**2 > SPECK**2:
            joined, enclosed = linked, shapely.build_area(linked)
            _note_joins(kind, SNAP, drawing)
    areas = shapely.get_parts(enclosed)
    if kind.role in SOLID:
        # Each face is judged alone later: one may be a room, and the next a wall or a pillar.
        faces = shapely.get_parts(shapely.polygonize([joined]))
        shapely.prepare(enclosed)
        is_enclosed = shapely.intersects(enclosed, shapely.point_on_surface(faces))
        areas = faces[is_enclosed | ~is_wide(faces, 2 / scale)]
    if kind.role == "exit" and enclosed.is_empty:
        left = loose  # in the order of the file, and not merged where two doors touch
    else:
        outlines = shapely.multilinestrings(shapely.get_rings(areas))
        rest = joined if enclosed.is_empty else joined.difference(outlines)
        left = list(shapely.get_parts(shapely.line_merge(rest)))
    return [*areas, *(line for line in left if line.length * scale >= SPECK)]


def _note_joins(kind: Shape, metres: float, drawing: Drawing) -> None:
    if metres > 1e-4 and kind.role != "exit":
        drawing.note_once(f"lines on {kind.place} that miss each other by up to 2 cm were joined")


def _gap(line: Any) -> float:
    return float(np.hypot(*np.subtract(line.coords[0], line.coords[-1])))


def _with_ends_met(lines: list[Any], tolerance: float) -> list[Any]:
    """The lines, with each end moved to the first end that is within the tolerance."""
    corners = [shapely.get_coordinates(line) for line in lines]
    ends = np.concatenate([each[[0, -1]] for each in corners])
    distinct, which = np.unique(ends.round(6), axis=0, return_inverse=True)
    spots, first = np.asarray(shapely.points(distinct)), np.arange(len(distinct))
    np.minimum.at(first, *shapely.STRtree(spots).query(spots, "dwithin", tolerance))
    for each, met in zip(corners, distinct[first[which.ravel()]].reshape(-1, 2, 2), strict=True):
        each[[0, -1]] = met
    return [shapely.LineString(each) for each in corners]


def _links(lines: list[Any], tolerance: float) -> Any:
    """Short lines that carry each end across the side of a line that it stops just short of."""
    ends = np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    tree = shapely.STRtree(lines)
    end, line = tree.query(ends, "dwithin", tolerance)
    links = shapely.shortest_line(ends[end], tree.geometries[line])
    start, side = (
        shapely.get_coordinates(links[shapely.length(links) > 0]).reshape(-1, 2, 2).swapaxes(0, 1)
    )
    beyond = (side - start) / np.hypot(*(side - start).T)[:, None] * tolerance / 100
    return shapely.linestrings(np.stack([start, side + beyond], axis=1))
