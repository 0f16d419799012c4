"""`view.plan` shows how a plan's file is read."""

import ezdxf
import pytest
from drawings import lines, outline
from shapely import box

import evaclib as ev
from evaclib import view

AROUND = [(16, 4.6), (16, 8), (0, 8), (0, 0), (16, 0), (16, 3.4)]


def save(path, around=AROUND, **closed):
    space = ezdxf.new(units=6).modelspace()
    lines(space, around)
    lines(space, [(16, 3.4), (16, 4.6)], "Exits")
    for layer, shape in closed.items():
        outline(space, shape, layer)
    space.doc.saveas(path / "hall.dxf")
    return path / "hall.dxf"


def drawn(path, **options):
    """The picture's axes, and what it draws under each entry of its key."""
    ax = view.plan(view.panels()[1], path, **options)
    handles, labels = ax.get_legend_handles_labels()
    return ax, dict(zip(labels, handles, strict=True))


def test_each_layer_is_named_with_its_role_beside_a_scale(tmp_path):
    path = save(tmp_path, Rooms=box(1, 1, 4, 4), _Tisch=box(6, 1, 7, 2), Text=box(8, 1, 9, 2))
    ax, key = drawn(path)
    layers = {"Walls: wall", "Exits: exit", "Rooms: label, adds no floor", "Text: ignored"}
    assert layers | {"\N{ZERO WIDTH SPACE}_Tisch: not understood"} <= key.keys()
    assert ax.get_title() == "hall.dxf: 128.0 m² of floor"
    bar, person = ax.lines[-1].get_xdata(), ax.patches[-1]
    assert f"{bar[1] - bar[0]:g} m" in [text.get_text() for text in ax.texts]
    assert person.radius == 0.25
    assert "127.0 m²" in drawn(path, layers={"_tisch": "obstacle"})[0].get_title()


def test_gaps_sealed_rooms_and_blocked_exits_are_marked(tmp_path):
    ax, key = drawn(save(tmp_path, [*AROUND[:-1], (16, 2)]))
    assert "is refused" in ax.get_title() and "gap of 1.40 m" in ax.get_title()
    assert key["gap or other fault"].get_xydata()[0] == pytest.approx((16, 2.7), abs=0.05)
    _, key = drawn(save(tmp_path, Partitions=box(4, 0, 4.2, 8)))
    assert key["floor with no way out"].get_path().get_extents().bounds == pytest.approx(
        (0, 0, 4, 8)
    )
    _, key = drawn(save(tmp_path, Floor=box(0, 0, 16, 8), Furniture=box(15, 2, 15.9, 6)))
    assert key["blocked exit"].get_xydata()[0] == pytest.approx((16, 4))


def test_a_drawing_with_no_known_layer_is_drawn(tmp_path):
    path = save(tmp_path, A=box(1, 1, 2, 2), B=box(3, 3, 4, 4))
    figure = view.plan(path, layers={"Walls": "ignore"})
    labels = {text.get_text() for text in figure.legends[0].texts}
    assert {"A: not understood", "B: not understood", "Walls: ignored"} <= labels
    assert "no layer is named as the floor" in figure.axes[0].get_title()


def test_what_cannot_be_drawn_is_refused(tmp_path):
    with pytest.raises(ValueError, match="there is no file"):
        view.plan(tmp_path / "missing.dxf")
    with pytest.raises(ValueError, match="this is no file"):
        view.plan(ev.Room.from_wkt(box(0, 0, 4, 4), [[(4, 1), (4, 2)]]), unit="mm")
