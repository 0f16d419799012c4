"""Plans for the tests of the readers, and ways to draw them."""

import itertools
import json

import shapely

OUTLINE, PILLAR = "(0 0, 10.5 0, 10.5 8, 0 8, 0 0)", "(4 4, 5 4, 5 5, 4 5, 4 4)"
FLOOR = f"POLYGON ({OUTLINE}, {PILLAR})"
EXITS = ["LINESTRING (10.5 3, 10.5 4.2)", "LINESTRING (0 3, 0 4)"]
CLEAN = "\n".join([FLOOR, *EXITS])


def feature(wkt, **properties):
    geometry = json.loads(shapely.to_geojson(shapely.from_wkt(wkt)))
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    document = {"type": "FeatureCollection", "features": features}
    return json.dumps(document, ensure_ascii=False)


def on(layer):
    return {"dxfattribs": {"layer": layer}}


def outline(space, shape, layer):
    corners = shape.exterior.coords[:-1] if isinstance(shape, shapely.Polygon) else shape
    return space.add_lwpolyline(corners, close=True, **on(layer))


def lines(space, corners, layer="Walls"):
    for ends in itertools.pairwise(corners):
        space.add_line(*ends, **on(layer))


def hatch(space, shape, layer):
    filled = space.add_hatch(**on(layer))
    for ring in shapely.get_rings(shape):
        filled.paths.add_polyline_path(ring.coords[:-1])
    return filled
