"""Known walks, for the tests that read trajectories."""

import pytest

import evaclib as ev

HEADER = "# framerate: 2 fps\n# id frame x/m y/m z/m\n"
ROOM = ev.Room.rectangle(width=6, height=4, doors=[ev.Door(wall="right", center=2, width=1.2)])


@pytest.fixture
def read(tmp_path):
    def read(content, *room, **options):
        path = tmp_path / "walk.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ev.read_trajectories(path, *room, **options)

    return read


def walks(*paths):
    """A file at two frames a second, from one list of (x, y) a person."""
    rows = [(k, frame, *spot) for k, path in enumerate(paths) for frame, spot in enumerate(path)]
    return HEADER + "".join(" ".join(map(str, row)) + "\n" for row in rows)
