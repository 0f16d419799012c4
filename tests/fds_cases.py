"""Write small FDS cases whose smoke is known."""

import struct

import numpy as np

TIMES = (0.0, 10.0, 20.0)


def truth(time, x, y, z=2.0):
    return 0.01 * time + 0.1 * x + 0.02 * y + (z - 1.0)


def record(content):
    size = struct.pack("<i", len(content))
    return size + content + size


def write_case(
    folder,
    meshes=((0, 4, 0, 2, 0.5),),
    *,
    solids=(),
    listed_bounds=True,
    source=None,
    also=(),
    **first,
):
    """A case whose meshes are (left, right, front, back, cell), 3 m high in layers of 0.5 m.

    `first` and each of `also` describe one slice, as in `write_slice`. `solids` are the bounds of
    obstructions in metres, and `source` is the text of the input file.
    """
    lines, entries = ["TITLE", " a test", ""], []
    for number, (left, right, front, back, cell) in enumerate(meshes, start=1):
        ends = (left, right, cell), (front, back, cell), (0, 3, 0.5)
        nodes = [np.linspace(low, high, round((high - low) / d) + 1) for low, high, d in ends]
        lines += [f"GRID   mesh{number}", " ".join(f"{len(at) - 1:5d}" for at in nodes) + " 0", ""]
        for name, at in zip("XYZ", nodes, strict=True):
            lines += [f"TRN{name}", "    0", *(f"{k:5d} {v:12.5f}" for k, v in enumerate(at)), ""]
        indices = [[abs(nodes[k // 2] - v).argmin() for k, v in enumerate(s)] for s in solids]
        rows = [" ".join(map(str, [*row, -1, -1])) for row in [*solids, *indices]]
        lines += ["OBST", f" {len(solids)}", *rows, ""]
        for k, options in enumerate([*also, first]):
            file = folder / f"case_{number}{'_' * (len(also) - k)}.sf"
            entries += write_slice(file, number, nodes, listed_bounds, **options)
    if source is not None:
        entries += ["INPF", " input.fds"]
        (folder / "input.fds").write_text(source, encoding="utf-8")
    (folder / "case.smv").write_text("\n".join([*lines, *entries, ""]), encoding="utf-8")
    return folder / "case.smv"


def write_slice(
    file,
    mesh,
    nodes,
    listed_bounds,
    *,
    centred=False,
    quantity="SOOT EXTINCTION COEFFICIENT",
    values=truth,
    layers=(4, 4),
    times=TIMES,
    columns=None,
):
    """Write one slice's file, and return its lines for the .smv file."""
    bounds = (0, columns or len(nodes[0]) - 1, 0, len(nodes[1]) - 1, *layers)
    x, y, z = (at - centred * (at[1] - at[0]) / 2 for at in nodes)
    x, z = x[: bounds[1] + 1], z[layers[0] : layers[1] + 1]
    content = [record(text.ljust(30)[:30].encode()) for text in (quantity, "short", "1/m")]
    content.append(record(struct.pack("<6i", *bounds)))
    for time in times:
        frame = values(time, x[None, None, :], y[None, :, None], z[:, None, None])
        frame = np.broadcast_to(frame, (len(z), len(y), len(x))).astype("<f4")
        content += [record(struct.pack("<f", time)), record(frame.tobytes())]
    file.write_bytes(b"".join(content))
    listed = " & " + " ".join(map(str, bounds)) if listed_bounds else ""
    kind = f"SLCC {mesh} # STRUCTURED %smoke" if centred else f"SLCF {mesh}"
    return [kind + listed, f" {file.name}", f" {quantity}", " short", " 1/m"]
