"""One plan, drawn in many ways that look the same in CAD, is one room."""

import itertools

import ezdxf
import numpy as np
import shapely
from drawings import hatch, lines, on, outline
from ezdxf.addons.drawing import Frontend, RenderContext, recorder
from ezdxf.math import Matrix44
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from shapely import affinity, box

import evaclib as ev


def random_plan(rng):
    """A hall with a partition, a pillar and two exits: its floor, its walls and those exits."""
    width, depth, thick = rng.uniform(10, 16), rng.uniform(7, 9), rng.choice([0.1, 0.2, 0.4])
    low, high, x = rng.uniform(1, 3), rng.uniform(4, 6), rng.uniform(5, 7)
    walls = [box(-thick, y, width + thick, y + thick) for y in (-thick, depth)]
    for left in (-thick, x, width):
        walls += [box(left, 0, left + thick, low), box(left, high, left + thick, depth)]
    exits = [shapely.LineString([(side, low), (side, high)]) for side in (0, width)]
    return box(0, 0, width, depth), [*walls, box(2, 2, 2.6, 3.2)], exits


def draw_wall(space, wall, layer, slip, rng):
    """Draw a rectangle in one of the ways, with errors of up to `slip`."""
    corners = shapely.get_coordinates(wall)[:4]
    ring = np.vstack([corners, corners[:1]])
    middles, sides = (ring[:-1] + ring[1:]) / 2, np.hypot(*np.diff(ring, axis=0).T)
    axis = middles[sides.argmin() % 2 :: 2].tolist()
    # The renderer does not scale a multiline's width with its block, so none is put in one.
    match rng.integers(8 if layer == "0" else 9):
        case 0:
            outline(space, wall, layer)
        case 1:
            for start, end in itertools.pairwise(ring):
                error = (end - start) / np.hypot(*(end - start)) * rng.uniform(-slip, slip)
                lines(space, [start.tolist(), (end + error).tolist()], layer)
        case 2:
            beyond = corners[0] + (corners[0] - corners[3]) / sides[3] * slip
            before = corners[0] + (corners[0] - corners[1]) / sides[0] * slip
            outline(space, np.vstack([before, corners[1:], beyond]).tolist(), layer)
        case 3:
            hatch(space, wall, layer)
        case 4:
            edges = space.add_hatch(**on(layer)).paths.add_edge_path()
            for ends in itertools.pairwise(ring.tolist()):
                edges.add_line(*ends)
            outline(space, wall, layer)
        case 5:
            space.add_solid(corners[[0, 1, 3, 2]].tolist(), **on(layer))
        case 6:
            space.add_lwpolyline(axis, dxfattribs={"layer": layer, "const_width": sides.min()})
        case 7:
            seen_from_below = {"layer": layer, "extrusion": (0, 0, -1)}
            mirrored = (corners * (-1, 1)).tolist()
            space.add_polyline2d(mirrored, close=True, dxfattribs=seen_from_below)
        case 8:
            size = {"layer": layer, "scale_factor": sides.min(), "justification": 1}
            space.add_mline(axis, dxfattribs=size)


def place_wall(space, wall, layer, slip, rng, depth=0):
    """Draw a wall here, or within blocks that are turned, scaled and mirrored."""
    if depth == 2 or rng.random() < 0.6:
        return draw_wall(space, wall, layer, slip, rng)
    size, block = rng.choice([0.5, 2]), space.doc.blocks.new(f"b{len(space.doc.blocks)}")
    pose = {"rotation": rng.uniform(0, 360), "xscale": size * rng.choice([-1, 1]), "yscale": size}
    back = Matrix44(space.add_blockref(block.name, (3, 1), {"layer": layer, **pose}).matrix44())
    back.inverse()
    inner = shapely.Polygon([each.vec2 for each in back.transform_vertices(wall.exterior.coords)])
    return place_wall(block, inner, "0", slip / size, rng, depth + 1)


def add_hidden_clutter(document, shape):
    document.layers.add("Old walls").off()
    document.layers.add("Old exits").freeze()
    space = document.modelspace()
    outline(space, shape, "OLD WALLS")
    outline(space, shape, "Old exits")
    outline(space, shape, "Walls").dxf.invisible = 1
    outline(document.paperspace(), shape, "Walls")
    outline(document.blocks.new("option"), shape, "0")
    space.add_blockref("option", (0, 0), {"layer": "Old walls"})
    space.add_blockref("option", (0, 0), {"layer": "Walls", "invisible": 1})


def rendered(document):
    """The lines, and the outlines of the filled areas, that ezdxf's renderer draws."""
    backend, found = recorder.Recorder(), []
    Frontend(RenderContext(document), backend).draw_layout(document.modelspace())
    for record in backend.records:
        if isinstance(record, recorder.PointsRecord):
            corners = [each.xyz[:2] for each in map(ezdxf.math.Vec3, record.points.vertices())]
            found.append(corners + corners[:1])
        else:
            for path in getattr(record, "paths", None) or [record.path]:
                found.append([(each.x, each.y) for each in path.flattening(0.001)])
    return shapely.MultiLineString(found)


def furthest(lines, others):
    return others.distance(shapely.points(shapely.get_coordinates(lines.segmentize(0.5)))).max()


def check_drawing(seed, path):
    rng = np.random.default_rng(seed)
    floor, walls, exits = random_plan(rng)
    angle, shift = rng.choice([0, rng.uniform(0, 360)]), rng.choice([0, 1234.5])
    code, per_metre = [(6, 1), (4, 1000), (1, 1 / 0.0254)][rng.integers(3)]

    def posed(shape, scale=per_metre):
        turned = affinity.rotate(shape, angle, origin=(0, 0))
        return shapely.transform(turned, lambda xy: (xy + shift) * scale)

    document = ezdxf.new(units=code)
    space = document.modelspace()
    for wall in walls:
        layer = str(rng.choice(["A-WALL", "STR-WALL"]))
        place_wall(space, posed(wall), layer, 0.001 * per_metre, rng)
    for line in exits:
        lines(space, posed(line).coords, "Exits")
    if way := [None, outline, hatch][rng.integers(3)]:
        way(space, posed(floor), "Floor")
    add_hidden_clutter(document, posed(box(7.5, 1, 9, 6)))
    document.saveas(path)

    plan, meant = ev.check_plan(path), posed(floor - shapely.union_all(walls), 1)
    assert plan.room.polygon.geom_type == "Polygon"
    assert plan.room.polygon.boundary.hausdorff_distance(meant.boundary) < 0.005
    for found, line in zip(plan.room.exits, exits, strict=True):
        assert shapely.LineString(found).hausdorff_distance(posed(line, 1)) < 0.005
    # Every line that is shown was read. The ends of a multiline are read, but not shown.
    shown = shapely.transform(rendered(document), lambda xy: xy / per_metre)
    read = shapely.MultiLineString(plan.drawing)
    assert furthest(shown, read) < 0.005 and furthest(read, shown) < 0.31


@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_a_plan_is_the_same_however_it_is_drawn(tmp_path_factory, seed):
    check_drawing(seed, tmp_path_factory.getbasetemp() / "many-ways.dxf")
