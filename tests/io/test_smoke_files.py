"""Reading FDS cases: small ones written here, and two real ones."""

import pickle
import struct

import numpy as np
import pytest
from fds_cases import truth, write_case

import evaclib as ev
from evaclib.io import smoke as reader

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_true(smoke, z=2.0, within=1e-3):
    field = smoke.on()
    assert float(abs(field - truth(field.time, field.x, field.y, z)).max(skipna=False)) < within


@pytest.mark.parametrize("listed_bounds", [True, False])
def test_old_cases_give_their_nodes(tmp_path, listed_bounds):
    meshes = (0, 4, 0, 2, 0.5), (4, 6, 0, 2, 0.5)
    case = write_case(
        tmp_path, meshes, quantity="EXTINCTION COEFFICIENT", listed_bounds=listed_bounds
    )
    smoke = ev.read_smoke(case)
    assert smoke.on().shape == (3, 5, 13)
    assert_true(smoke)


def test_meshes_of_two_sizes_join_on_the_finer_grid(tmp_path):
    case = write_case(
        tmp_path, [(0, 4, 0, 2, 0.25), (4, 6, 0, 2, 0.5)], centred=True, layers=(5, 5)
    )
    smoke = ev.read_smoke(case, height=2.2)
    assert smoke.on().shape == (3, 8, 24)
    assert_true(smoke, z=2.25, within=0.016)
    assert_true(ev.read_smoke(case, height=2.2, cell=1.0), z=2.25)


def test_the_first_of_two_overlapping_meshes_counts(tmp_path):
    def by_size(time, x, y, z):
        return float(x.size)

    meshes = (1, 2, 0, 2, 0.25), (0, 4, 0, 2, 0.5)
    field = ev.read_smoke(write_case(tmp_path, meshes, centred=True, values=by_size), 1.75).on()
    assert field.sel(x=[0.6, 1.6], method="nearest")[0, 0].values.tolist() == [9, 5]


def test_a_layer_is_taken_from_a_volume(tmp_path):
    assert_true(ev.read_smoke(write_case(tmp_path, layers=(0, 6)), height=2.5), z=2.5)


def test_visibility_and_optical_density_become_extinction(tmp_path):
    def visibility(time, x, y, z):
        return 8 / (time / 10) if time else 30.0

    case = write_case(tmp_path, quantity="SOOT VISIBILITY", values=visibility)
    with pytest.warns(UserWarning, match=r"thinner than 0\.27 /m is read as clear air"):
        assert ev.read_smoke(case, visibility_factor=8).on()[:, 0, 0].values.tolist() == [0, 1, 2]
    case = write_case(tmp_path, quantity="SOOT OPTICAL DENSITY", values=lambda *_: 1.0)
    assert float(ev.read_smoke(case).on().max()) == 2.303


def test_a_wall_has_no_data_but_a_door_that_opens_has(tmp_path):
    def shut(time, x, y, z):
        return np.where((x > 1) & (x < 1.5) & ((y < 1) | (time < 20)), 0, time / 10)

    case = write_case(tmp_path, centred=True, values=shut, solids=[(1, 1.5, 0, 2, 0, 3)])
    in_wall = ev.read_smoke(case, 1.75).on().sel(x=1.25, time=20)
    np.testing.assert_array_equal(in_wall, [np.nan, np.nan, 2, 2])


def test_frames_are_thinned_and_a_restart_replaces_what_it_repeats(tmp_path):
    case = write_case(tmp_path, times=(0, 1, 2, 3.5, 3, 4, 5))
    assert ev.read_smoke(case).on().time.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert ev.read_smoke(case, every=2).on().time.values.tolist() == [0, 2, 4, 5]
    assert_true(ev.read_smoke(case, every=2))


def visibility_slice(factor=3, cap=30, solid=lambda x, y: False):
    """A slice as FDS writes it, of K = time / 20 left of x = 2, and later also right of it."""

    def values(time, x, y, z):
        smoke = np.where((x < 2) | (time > 10), time / 20, 0)
        return np.where(solid(x, y), 0, factor / np.maximum(smoke, factor / cap))

    return {"quantity": "SOOT VISIBILITY", "values": values}


@pytest.mark.parametrize("cell", [None, 1.0])
@pytest.mark.parametrize("listed", [True, False])
def test_a_visibility_of_zero_in_a_wall_is_not_smoke(tmp_path, cell, listed):
    wall = visibility_slice(solid=lambda x, y: y < 0.4)
    case = write_case(tmp_path, solids=[(0, 4, 0, 0.5, 0, 3)] * listed, source="&TAIL /", **wall)
    field = ev.read_smoke(case, cell=cell).on()
    assert field[0].max() == 0 and field[-1].min() == field[-1].max() == 1
    assert cell or field.sel(y=0).isnull().all()


def test_a_shut_door_is_not_smoke_either(tmp_path):
    def values(time, x, y, z):
        return np.where((x == 1.5) & (time < 20), 0, 30 if time < 10 else 3)

    options = {"quantity": "SOOT VISIBILITY", "values": values, "source": "&TAIL /"}
    field = ev.read_smoke(write_case(tmp_path, solids=[(1, 2, 0, 2, 0, 3)], **options)).on()
    assert field.sel(x=1.5, y=1).values.tolist() == [0, 0, 1]


def test_nodes_in_walls_do_not_thin_the_smoke(tmp_path):
    """Walls on the mesh's edge, walls that abut, and walls stacked at the slice's height."""
    solids = [
        (0, 4, 0, 0.5, 0, 3),
        (2, 2.5, 0, 2, 0, 3),
        (2.5, 3, 0, 2, 0, 2),
        (2.5, 3, 0, 2, 2, 3),
    ]

    def values(time, x, y, z):
        return np.where((y == 0) | (x == 2.5), 0, time / 20)

    case = write_case(tmp_path, solids=solids, values=values)
    assert ev.read_smoke(case, cell=1.0).on()[-1].min() == 1


def test_nodes_on_a_thin_wall_mix_its_sides_and_are_left_out(tmp_path):
    def values(time, x, y, z):
        return time * (1 + np.sign(x - 2))

    field = ev.read_smoke(write_case(tmp_path, solids=[(2, 2, 0, 2, 0, 3)], values=values)).on()
    np.testing.assert_array_equal(field.sel(x=[1.5, 2, 2.5], y=1, time=10), [0, np.nan, 20])


def test_a_plane_is_preferred_to_a_volume_on_its_own_clock(tmp_path):
    volume = {"layers": (0, 6), "times": (0, 20)}
    smoke = ev.read_smoke(write_case(tmp_path, also=[volume]))
    assert smoke.on().time.values.tolist() == [0, 10, 20]
    assert_true(smoke)
    # Unless the plane covers less of the floor, or lies at another height.
    assert ev.read_smoke(write_case(tmp_path, also=[volume], columns=4)).on().shape == (2, 5, 9)
    assert_true(ev.read_smoke(write_case(tmp_path, also=[volume]), height=1.5), z=1.5)


def test_the_slice_is_the_one_that_fds_writes_for_the_height(tmp_path):
    """For PBZ on the border of two cells, FDS writes the upper one."""
    lower, upper = ({"centred": True, "layers": (k, k)} for k in (4, 5))
    for first, second in [(lower, upper), (upper, lower)]:
        case = write_case(tmp_path, also=[first], **second)
        assert_true(ev.read_smoke(case, height=2.0), z=2.25)
        assert_true(ev.read_smoke(case, height=1.5), z=1.75)
    assert_true(ev.read_smoke(write_case(tmp_path, centred=True, layers=(0, 6))), z=2.25)
    with pytest.warns(UserWarning, match=r"read at 1\.75 m"):
        assert_true(ev.read_smoke(write_case(tmp_path, **lower)), z=1.75)


def test_soot_is_preferred_to_other_species(tmp_path):
    mist = {"quantity": "MIST EXTINCTION COEFFICIENT"}
    case = write_case(tmp_path, also=[mist], source="&TAIL /", **visibility_slice())
    assert ev.read_smoke(case).on()[-1].max() == 1
    with pytest.warns(UserWarning, match="no slice of soot.*MIST"):
        assert_true(ev.read_smoke(write_case(tmp_path, **mist)))


@pytest.mark.parametrize(
    "source",
    [
        "&MISC VISIBILITY_FACTOR=8, MAXIMUM_VISIBILITY=80. /",
        "  &misc restart_chid='a/b', ! not 1/3\r\n visibility_factor = 8.D0\r\n"
        " maximum_visibility=8E1/ VISIBILITY_FACTOR=3",
        "It's off: &MISC VISIBILITY_FACTOR=2 /\n&REAC FYI='VISIBILITY_FACTOR=1', "
        "MAXIMUM_VISIBILITY=80,VISIBILITY_FACTOR=8/\n&TAIL /\n&MISC VISIBILITY_FACTOR=5 /",
    ],
)
def test_the_visibility_factor_comes_from_the_input_file(tmp_path, source):
    case = write_case(tmp_path, source=source, **visibility_slice(8, 80))
    smoke = ev.read_smoke(case)
    assert smoke.on()[:, 0, 0].values.tolist() == [0, 0.5, 1] and smoke.visibility_factor == 8
    with pytest.warns(UserWarning, match="only sets how far people see"):
        dimmer = ev.read_smoke(case, visibility_factor=3.0)
    assert dimmer.extinction == smoke.extinction and dimmer.visibility_factor == 3


@pytest.mark.parametrize("source", [None, "&CATF OTHER_FILES='misc.txt' /"])
def test_an_assumed_visibility_factor_is_named(tmp_path, source):
    case = write_case(tmp_path, source=source, **visibility_slice())
    with pytest.warns(UserWarning, match="VISIBILITY_FACTOR, so 3 is assumed"):
        assumed = ev.read_smoke(case)
    assert assumed == ev.read_smoke(case, visibility_factor=3)


@pytest.mark.parametrize("source", [None, "&MISC MAXIMUM_VISIBILITY=10. /"])
def test_air_at_the_cap_of_visibility_is_clear(tmp_path, source):
    case = write_case(tmp_path, source=source, **visibility_slice(cap=10))
    with pytest.warns(UserWarning, match=r"stops at 10 m, so smoke thinner than 0\.3 /m"):
        field = ev.read_smoke(case, visibility_factor=3).on()
    assert field[0].max() == 0 and field[-1].min() == 1


@pytest.mark.parametrize("fading", [0, 0.1])
def test_smoke_that_is_there_from_the_start_is_not_taken_for_the_cap(tmp_path, fading):
    case = write_case(tmp_path, quantity="SOOT VISIBILITY", values=lambda t, *_: 6 - fading * t)
    assert ev.read_smoke(case, visibility_factor=3).on()[0].min() == 0.5


def test_too_many_frames_are_thinned_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "VALUES", reader.VALUES._replace(most=45 * 90))
    case = write_case(tmp_path, times=np.arange(102) / 2)
    with pytest.warns(UserWarning, match="102 frames .* one in 2 is kept, up to 1 s apart"):
        smoke = ev.read_smoke(case)
    assert smoke.on().time.values.tolist() == [*range(51), 50.5]
    assert_true(smoke)


def test_one_frame_does_not_pass_for_steady_smoke(tmp_path):
    with pytest.raises(ValueError, match="fewer than two frames"):
        ev.read_smoke(write_case(tmp_path, times=(0,)))


@pytest.mark.parametrize(
    ("name", "frames", "last_mean"), [("both", 13, 0.23), ("two", 13, 0.235), ("vis", 13, 0.082)]
)
def test_small_cases_that_fds_wrote(others_files, name, frames, last_mean):
    field = ev.read_smoke(others_files / f"faults/fds/{name}.smv").on()
    assert len(field) == frames and field[0].max() == 0
    assert float(field[-1].mean()) == pytest.approx(last_mean, abs=6e-4)


class Trap:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return open, (str(self.marker), "w")


def test_a_cache_beside_the_case_is_never_unpickled(tmp_path):
    case = write_case(tmp_path)
    (tmp_path / "case.pickle").write_bytes(pickle.dumps(Trap(tmp_path / "unpickled")))
    before = sorted(tmp_path.iterdir())
    assert_true(ev.read_smoke(case))
    assert sorted(tmp_path.iterdir()) == before


FRAME = 20 + 4 * 5 * 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (None, "'case_2.sf' is missing"),
        (lambda data: data[:-7], "'case_2.sf' is truncated after 10 s.*until=10"),
        (lambda data: data[:-FRAME], "'case_2.sf' is truncated after 10 s"),
        (lambda data: data[:60], "truncated: it has no frames"),
        (lambda data: b"version https://git-lfs" * 20, "not an FDS slice file"),
        (lambda data: data[:150] + data[154:], "damaged"),
        (lambda data: data[:-8] + struct.pack("<f", np.nan) + data[-4:], "NaN"),
        (lambda data: data[:122] + struct.pack("<i", 2**30) + data[126:], "another case"),
    ],
)
def test_a_bad_slice_file_is_named(tmp_path, change, message):
    case = write_case(tmp_path, [(0, 4, 0, 2, 0.5), (4, 6, 0, 2, 0.5)])
    file = tmp_path / "case_2.sf"
    content = file.read_bytes()
    file.unlink()
    if change:
        file.write_bytes(change(content))
    with pytest.raises(ValueError, match=f"case.smv: .*{message}"):
        ev.read_smoke(case)
    if "10 s" in message:
        assert ev.read_smoke(case, until=10).on().time.values.tolist() == [0, 10]


def test_a_case_without_the_wanted_smoke_says_what_it_has(tmp_path):
    with pytest.raises(ValueError, match=r"height=1, only at 2 m"):
        ev.read_smoke(write_case(tmp_path), height=1)
    with pytest.raises(ValueError, match=r"GB of memory.*larger cell"):
        ev.read_smoke(write_case(tmp_path), cell=1e-4)
    with pytest.raises(ValueError, match=r"no horizontal slice of smoke.*TEMPERATURE.*&SLCF"):
        ev.read_smoke(write_case(tmp_path, quantity="TEMPERATURE"))
    with pytest.raises(ValueError, match=r"give the \.smv file"):
        ev.read_smoke(tmp_path / "case_1.sf")
    case = write_case(tmp_path)
    case.write_bytes(case.read_bytes()[:150])
    with pytest.raises(ValueError, match=r"'TRNX' in line 7 is damaged or cut short"):
        ev.read_smoke(case)


def test_eight_meshes_load_to_their_known_values(others_files):
    field = ev.read_smoke(others_files / "smoke/eight-meshes/model.smv").on()
    assert field.shape == (151, 100, 200)
    assert float(field.time[-1]) == 180
    assert float(field[-1].mean()) == pytest.approx(0.212, abs=5e-4)
    assert float(field.max()) == 1.405


@pytest.mark.filterwarnings("ignore:the smoke is known only")
def test_available_time_agrees_with_the_map_of_schroeder_et_al(others_files):
    folder = others_files / "smoke/one-mesh"
    smoke = ev.read_smoke(folder / "ASET_animation.smv")
    assert smoke.on().shape == (13, 51, 151)
    door = ev.Door(wall="right", center=8.5, width=1)
    scenario = ev.Scenario(
        model=ev.SocialForce.design(informed_share=1.0),
        room=ev.Room.rectangle(width=30, height=10, doors=[door]),
        crowd=ev.Crowd.random(1),
        smoke=smoke,
    )
    ours = ev.measures.AvailableTime()(ev.simulate(scenario)).available_time.values
    one_frame = 10.1
    assert (abs(ours - np.loadtxt(folder / "aset_map.txt")) <= one_frame).mean() > 0.9
