"""Plans in WKT and GeoJSON."""

import json

import pytest
import shapely
from drawings import CLEAN, EXITS, FLOOR, OUTLINE, PILLAR, collection, feature

import evaclib as ev

BOWTIE = "POLYGON ((0 0, 8 8, 8 0, 0 8, 0 0))"


def scaled(factor, shift=0):
    shapes = shapely.transform(shapely.from_wkt([FLOOR, *EXITS]), lambda xy: xy * factor + shift)
    return "\n".join(shapely.to_wkt(shapes, rounding_precision=12))


GEOJSON = collection(feature(FLOOR, name="表"), *map(feature, EXITS))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "plan"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ev.read_plan(path, **options)

    return read


def test_a_clean_plan(read):
    room = read(CLEAN, wall_thickness=0.3)
    assert room.polygon.equals(shapely.from_wkt(FLOOR))
    assert room.exits == (((10.5, 3), (10.5, 4.2)), ((0, 3), (0, 4)))
    assert (room.area, room.wall_thickness) == (83, 0.3)


@pytest.mark.parametrize(
    "content",
    [
        f"GEOMETRYCOLLECTION ({FLOOR}, {', '.join(EXITS)})",
        f"{FLOOR}\nMULTILINESTRING ((10.5 3, 10.5 4.2), (0 3, 0 4))",
        CLEAN.lower().replace(", ", ",\r\n"),
        CLEAN.encode("utf-16"),
        f"Café (floor 2)\n\n# LINESTRING (5 0, 6 0)\n{CLEAN} # west (1 m".encode("cp1252"),
        "WKT;name\n" + "".join(f'"{shape}";room #1\n' for shape in [FLOOR, *EXITS]),
        f"SRID=25832;{FLOOR}\nLINESTRING Z (10.5 3 0, 10.5 4.2 0)\n{EXITS[1]}",
        CLEAN.replace(PILLAR, "(4 4, 4.7 4, 4.7 5, 4 5, 4 4), (4.5 4, 5 4, 5 5, 4.5 5, 4.5 4)"),
        GEOJSON,
        GEOJSON.encode("utf-8-sig"),
        GEOJSON.encode("cp932"),
        GEOJSON.replace("]}", "],}").replace("10.5", '"10.5"'),
        collection(
            feature(f"POLYGON ({PILLAR})", Type="Obstacle"),
            feature(f"POLYGON ({OUTLINE})"),
            {"type": "Feature", "properties": None, "geometry": None},
            *map(feature, EXITS),
        ),
    ],
)
def test_the_same_plan_saved_otherwise(read, content):
    room, clean = read(content), read(CLEAN)
    assert room.polygon.equals(clean.polygon)
    assert room.exits == clean.exits


def test_options(read):
    assert read(scaled(1000), unit="mm") == read(FLOOR, exits=EXITS) == read(GEOJSON)
    assert read(scaled(100), unit="m").area == 830_000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (scaled(1000), "millimetres; give unit='mm'"),
        (scaled(100), "centimetres; give unit='cm'"),
        (scaled(1e-5, 50), "degrees"),
        (f"# hall\n{BOWTIE}\n{EXITS[1]}", r"line 2: the outline crosses itself at \(4, 4\)"),
        (collection(feature(EXITS[1]), feature(BOWTIE)), "feature 2: the outline crosses itself"),
        (f"{CLEAN}\nLINESTRING (12 3, 12 4)", r"exit 2 \(line 4\).* is off the plan, 1.5 m"),
        (f"{CLEAN}\nLINESTRING (1 0, 2 0, 2 1)", r"exit 2 \(line 4\) must be one straight line"),
        (f"{CLEAN}\nLINESTRNG (1 0, 2 0)", "line 4: 'LINESTRNG' is not"),
        (f"{CLEAN}\n(1 0, 2 0)", "line 4: there are coordinates outside"),
        (CLEAN.replace("0 0), ", "0 0)), "), "line 1: there are coordinates outside"),
        (f"{CLEAN}\nPOLYGON ((1 1, 2 1, 2 2, 1 1))", "line 4 lies inside the one in line 1"),
        (CLEAN.replace(PILLAR, "(20 4, 21 4, 21 5, 20 4)"), "obstacle at .* is outside"),
        (CLEAN.replace(".", ","), "line 1 .* decimal commas"),
        (CLEAN.replace("0 8, 0 0", "0 8"), "line 1 .* must end at the point where it began"),
        (CLEAN.replace("10.5 8", "nan 8"), "line 1: every coordinate must be a finite"),
        (CLEAN[:-1], "line 3: a bracket"),
        (FLOOR, "no exit"),
        ("x,y\n1,2\n", "no POLYGON"),
        (GEOJSON[:-9], "line 1 is not valid JSON"),
        (collection(feature(FLOOR), feature(EXITS[0], type="wall")), "no exit"),
        (collection(feature(FLOOR), feature("POINT (0 3)", type="exit")), "needs a width"),
    ],
)
def test_errors_name_the_cause_and_the_place(read, content, message):
    with pytest.raises(ValueError, match=f"^plan: .*{message}"):
        read(content)


SEALED = """
POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0))
POLYGON ((4.2 0, 8 0, 8 4, 4.2 4, 4.2 0))
LINESTRING (0 1.2, 0 2.4)
"""


@pytest.mark.parametrize("model", [ev.SocialForce.calibrated(), ev.MultiGrid(), ev.FloorField()])
def test_people_in_a_sealed_room_are_trapped(read, model):
    crowd = ev.Crowd.at([(1, 1), (4.3, 2), (3.9, 2), (7, 3)])
    scenario = ev.Scenario(model=model, room=read(SEALED), crowd=crowd, max_time=20)
    run = ev.simulate(scenario, seed=1, record_every=0.5)
    assert run.trapped.values.tolist() == [False, True, False, True]
    assert run.outcome.values.tolist() == ["evacuated", "inside", "evacuated", "inside"]
    assert (run.people, run.evacuated, run.completed) == (4, 2, False)
    cleared = ev.measures.Clearance()(run)
    assert (cleared.people_trapped, cleared.people_left_behind) == (2, 0)
    assert cleared.clearance_time == run.exit_time.max()
    assert ev.measures.PeopleOut(until=60)(run).people_out[-1] == 2
    assert ev.measures.Congestion()(run).congestion.sel(x=slice(4.2, None)).sum() == 0
    assert ev.to_pedpy(run)[1].area == pytest.approx(scenario.room.area, rel=0.1)


DOORS = [feature(line, Layer="Exits") for line in EXITS]


@pytest.mark.parametrize(
    "content",
    [
        collection(
            feature(f"LINESTRING {OUTLINE}", Layer="0"),
            feature(f"LINESTRING {PILLAR}", Layer="S-COLS"),
            *DOORS,
        ),
        *(
            collection(feature(f"POLYGON ({OUTLINE})"), feature(f"POLYGON ({PILLAR})", **k), *DOORS)
            for k in ({"Layer": "A-WALL-FULL"}, {"name": "Pillar"})
        ),
        GEOJSON.replace(".0]", ".0, 0, 0]").replace("4.2]", "4.2, 0, 0]"),
        f'WKT,type\n"POLYGON ({OUTLINE})",room\n"POLYGON ({PILLAR})",obstacle\n' + "\n".join(EXITS),
        f"Meeting point (north)\n{CLEAN}",
    ],
)
@pytest.mark.filterwarnings("ignore:.*'0' was taken for the floor")
def test_cad_and_gis_exports(read, content):
    assert read(content) == read(CLEAN)


def test_a_cad_label_is_not_an_exit(read):
    label = feature("POINT (9 3)", Layer="Exits", Text="EXIT")
    with pytest.warns(UserWarning, match="points in a plan"):
        assert read(collection(feature(FLOOR), label, *DOORS)) == read(CLEAN)


def test_a_line_marked_as_something_else_is_not_an_exit(read):
    with pytest.raises(ValueError, match=r"what kind of shape is meant by 'door' \(feature 4\)"):
        read(collection(feature(FLOOR), *DOORS, feature("LINESTRING (1 2, 2 2)", type="door")))


def test_storeys_are_not_merged(read):
    storeys = [shapely.force_3d(shapely.from_wkt(FLOOR), z).wkt for z in (0, 3)]
    with pytest.raises(ValueError, match="line 2 is 3 m above line 1"):
        read("\n".join([*storeys, *EXITS]))


def test_web_mercator_is_not_to_scale(read):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    content = json.dumps(json.loads(GEOJSON) | {"crs": crs})
    with pytest.raises(ValueError, match="Web Mercator"):
        read(content)
    assert read(content, unit="m") == read(content.replace("3857", "25832")) == read(CLEAN)
