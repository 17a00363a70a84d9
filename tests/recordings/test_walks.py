"""What is no walk is read rightly, refused with a true remedy, or pointed out, in every format.

The files in odd/ are made up. The other cases are generated.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import corridor

import vlcsim
from vlcsim import VlcsimError, VlcsimWarning
from vlcsim.readers.luminaires import read_luminaire

ODD = Path(__file__).parent / "odd"
SEEDS = range(4)


def advice(refusal):
    return re.search(r"--columns (\S+)\.", str(refusal.value))[1]


@pytest.mark.parametrize(
    ("name", "columns", "people", "speed_m_s", "note"),
    [
        ("sumo_rider.xml", None, 1, 1.2, None),
        ("one_external_movement.txt", "t,id,x,y", 2, 1.2, "Line 1 has more numbers"),
        ("wrap_around.txt", None, 1, 1.0, "Jumps.*: 2. The longest is 7.5 m"),
        ("two_floors.txt", None, 2, 1.0, "z goes from 0 m to 3.5 m, as on several floors"),
        ("waypoints_long_leg.csv", None, 1, 1.0, "absent for 20 s of 25 s"),
        ("ns2_scheduled_set.ns", None, 1, 1.0, "Jumps.*: 1. The longest is 6 m.* at 6 s"),
    ],
)
def test_odd_walks(name, columns, people, speed_m_s, note):
    fit = vlcsim.fit(ODD / name, columns=columns)
    assert (fit.people, fit.speed_m_s.mean) == (people, pytest.approx(speed_m_s, abs=1e-3))
    assert len(fit.notes) == (note is not None)
    if note:
        assert re.search(note, fit.notes[0])
        recording = {"path": ODD / name, "columns": columns}
        with pytest.warns(VlcsimWarning, match=note):
            vlcsim.Simulation(corridor(mobility={"model": "replay", "recording": recording}))


def test_odd_ranges():
    assert vlcsim.fit(ODD / "one_external_movement.txt", columns="t,id,x,y").y_range_m == (2, 3)
    fit = vlcsim.fit(ODD / "ns2_scheduled_set.ns")
    assert (fit.x_range_m, fit.duration_s) == ((0, 14), 11)


@pytest.mark.parametrize(
    ("name", "columns"),
    [("rotation_vector_cos.csv", "t_ms,qx,qy,qz,qw"), ("rotation_vector_three.csv", "t,qx,qy,qz")],
)
def test_odd_rotation_vectors_are_refused_and_the_advice_reads_them(name, columns):
    with pytest.raises(VlcsimError, match="rotation vector") as refusal:
        vlcsim.fit(ODD / name)
    assert advice(refusal) == columns
    fit = vlcsim.fit(ODD / name, columns=columns)
    assert fit.polar_angle_deg.mean == pytest.approx(60, abs=0.5)
    as_walk = vlcsim.fit(ODD / name, columns=columns.replace("q", "").removesuffix(",w"))
    assert "rotation vector" in as_walk.notes[0]


def test_a_w_that_is_always_zero_is_worked_out():
    fit = vlcsim.fit(ODD / "rotation_vector_w_zero.csv")
    assert fit.polar_angle_deg.mean == pytest.approx(60, abs=0.5)
    assert "qw is always 0" in fit.notes[0]


def test_odd_containers_get_a_true_remedy(read):
    with pytest.raises(VlcsimError, match=r"Pathfinder.*Export CSV"):
        vlcsim.fit(ODD / "pathfinder_nested.json")
    with pytest.raises(VlcsimError, match="no list of rows"):
        read(json.dumps({name: {"0": 0, "1": 1} for name in "txy"}))
    with pytest.raises(VlcsimError, match=r"zip archive.*Unpack it.*\.ies or \.ldt"):
        read_luminaire(str(ODD / "luminaire.gldf"))


# Each writer takes the times, shape (n,), the places x + iy, shape (people, n), and each one's z.


def rows_of(time_s, places_m, z_m):
    for k, t in enumerate(time_s):
        for who, (place_m, z) in enumerate(zip(places_m[:, k], z_m, strict=True)):
            yield {"id": who, "t": round(t, 3), "x": place_m.real, "y": place_m.imag, "z": z}


def as_csv(*walk):
    lines = ["{id},{t},{x},{y},{z}\n".format(**row) for row in rows_of(*walk)]
    return "".join(["id,t,x,y,z\n", *lines])


def as_json(*walk):
    return json.dumps(list(rows_of(*walk)))


def as_sumo(*walk):
    step = '<timestep time="{t}"><person id="{id}" x="{x}" y="{y}" z="{z}"/></timestep>'
    return f"<fcd-export>{''.join(step.format(**row) for row in rows_of(*walk))}</fcd-export>"


def as_bonnmotion(*walk):
    lines = [""] * len(walk[1])
    for row in rows_of(*walk):
        lines[row["id"]] += "{t} {x} {y} {z} ".format(**row)
    return "\n".join(["#3D", *lines, ""])


def as_ns2(time_s, places_m, z_m):
    lines = []
    for who, (own_m, z) in enumerate(zip(places_m, z_m, strict=True)):
        start = {"X": own_m[0].real, "Y": own_m[0].imag, "Z": z}
        lines += [f"$node_({who}) set {axis}_ {value}\n" for axis, value in start.items()]
        speeds = np.abs(np.diff(own_m)) / np.diff(time_s)
        lines += [
            f'$ns_ at {t} "$node_({who}) setdest {to.real} {to.imag} {speed}"\n'
            for t, to, speed in zip(time_s, own_m[1:], speeds, strict=False)
        ]
    return "".join(lines)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("write", [as_csv, as_json, as_sumo, as_bonnmotion, as_ns2])
def test_generated_walks_in_every_format(read, write, seed):
    rng = np.random.default_rng(seed)
    step_s, speed_m_s = (0.04, 0.2, 0.5, 1.0)[seed], rng.uniform(0.6, 1.8)
    time_s = np.arange(200) * step_s
    heading = rng.uniform(0, 7, (3, 1)) + np.cumsum(rng.normal(0, 0.1 * step_s, (3, 200)), axis=1)
    steps_m = speed_m_s * step_s * np.exp(1j * heading)
    z_m, at = rng.uniform(1.1, 2, 3), rng.integers(10, 140)

    def crowd(factor=1.0, count=1, upstairs_m=0.0):
        """Read the walk, with `count` steps of person 1 made longer by the factor."""
        changed_m = steps_m.copy()
        changed_m[1, at : at + count] *= factor
        return read(
            write(time_s, 5 + np.cumsum(changed_m, axis=1), np.add(z_m, [0, upstairs_m, 0]))
        )

    assert crowd().notes == ()

    jumped = crowd(factor=-rng.uniform(12, 5000) / (speed_m_s * step_s))
    (note,) = jumped.notes
    assert re.match("Jumps.*: 1. .* person 1 ", note)
    assert [len(person) for person in jumped.people] == [1, 2, 1]
    np.testing.assert_allclose(jumped.speeds()[0], speed_m_s, rtol=0.01)

    (note,) = crowd(factor=rng.uniform(5, 9) / speed_m_s, count=50).notes
    assert re.match("People who run or ride.*: 1. Person 1 ", note)

    (note,) = crowd(upstairs_m=rng.choice([-1, 1]) * rng.uniform(3.2, 9)).notes
    assert "several floors" in note


@pytest.mark.parametrize("rate_hz", [1, 5, 25, 100])
def test_a_trackers_noise_is_no_jump_ride_or_floor(read, rate_hz):
    rng, time_s = np.random.default_rng(rate_hz), np.arange(2000) / rate_hz
    x_m, y_m, z_m = rng.normal([1.3 * time_s, 0 * time_s, 1.5 + 0 * time_s], 0.1)
    z_m[700] = 9
    rows = "".join(f"1,{t},{x},{y},{z}\n" for t, x, y, z in zip(time_s, x_m, y_m, z_m, strict=True))
    assert read(f"id,t_s,x_m,y_m,z_m\n{rows}").notes == ()


def test_a_column_of_floors(read):
    rows = "".join(f"{k % 2},{k // 2},{k // 2},0,{k % 2}\n" for k in range(20))
    assert "Floor names 2 floors" in read(f"id,t,x,y,Floor\n{rows}").notes[0]
    assert read(f"id,t,x,y,Floor\n{rows}".replace(",1\n", ",0\n")).notes == ()


def test_ns2_placements_end_a_leg_and_count_in_no_speed(read):
    commands = [(0, "set X_ 0"), (0, "set Y_ 0"), (0, "setdest 9 0 1"), (2, "set Y_ 0.1")]
    commands += [(3, "set X_ 5"), (3, "set Y_ 5"), (3, "setdest 5 7 1")]
    crowd = read("".join(f'$ns_ at {t} "$node_(0) {command}"\n' for t, command in commands))
    ends_m = [track.position_m[[0, -1]] for track in crowd.tracks]
    np.testing.assert_allclose(ends_m, [[0, 2], [2 + 0.1j, 2 + 0.1j], [5 + 5j, 5 + 7j]])
    assert crowd.speeds()[0].max() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("compass_deg", [0, 70, 130, -160])
@pytest.mark.parametrize("w", ["absent", "reversed", "zero", "first", "negative"])
def test_generated_rotation_vectors(read, compass_deg, w):
    """Toward the south, such a vector is nearly as long as gravity in g."""
    time_s = np.arange(200) / 20
    angles_deg = [compass_deg, 35, -10] + [15, 4, 3] * np.sin(np.outer(time_s, [1, 5, 7]))
    q = Rotation.from_euler("ZXY", angles_deg, degrees=True).as_quat(canonical=True)
    header, values = {
        "absent": ("x,y,z", q[:, :3]),
        "reversed": ("v4,z,y,x", q[:, ::-1]),
        "zero": ("x,y,z,w", q * [1, 1, 1, 0]),
        "first": ("scalar,x,y,z", np.roll(q, 1, axis=1)),
        "negative": ("x,y,z,accuracy,v4", -np.insert(q, 3, 0, axis=1)),
    }[w]
    rows = [",".join(f"{value:.6f}" for value in row) for row in np.c_[time_s, values]]
    text, columns = "\n".join([f"t,{header}", *rows, ""]), None
    if w != "zero":
        with pytest.raises(VlcsimError, match="rotation vector") as refusal:
            read(text)
        columns = advice(refusal)
    tilt_deg, _, roll_deg = read(text, columns=columns).angles_deg
    np.testing.assert_allclose([-tilt_deg, roll_deg], angles_deg.T[1:], atol=0.1)


def test_angles_are_no_rotation_vector(read):
    with pytest.raises(VlcsimError, match="too large"):
        read("0,120,30,5\n1,121,31,5\n", columns="t,qx,qy,qz")
