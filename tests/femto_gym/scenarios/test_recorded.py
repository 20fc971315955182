import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from baselines.cli.choices import TaskChoice
from femto_gym import InputError
from femto_gym.files import TableFormat
from femto_gym.scenarios import Dynamics, from_sites
from femto_gym.scenarios.world import draw_world

CARS = """<?xml version="1.0" encoding="UTF-8"?>
<!-- <fcd-output value="out.xml"/> {} -->
<fcd-export>
  <timestep time="5.00"><vehicle id="0" x="10" y="20" speed="3"/></timestep>
  <timestep time="6.00"><vehicle id="0" x="10.001" y="20"/><person id="0" x="10" y="20.001"/>
  </timestep>
  <timestep time="7.00"/>
</fcd-export>"""


@pytest.fixture
def read(tmp_path):
    def from_text(users, stations="x,y\n0,0\n200,0", **options):
        (tmp_path / "s.csv").write_text(stations)
        (tmp_path / "u.txt").write_text(users)
        return from_sites(tmp_path / "s.csv", tmp_path / "u.txt", **options)

    return from_text


def steady(**changes):
    return Dynamics(failure_probability=0, idle_probability=0, **changes)


def test_users_follow_their_tracks_and_are_absent_outside_them(read):
    scenario = read("user,time,x,y\nb,3,90,9\na,4,50,10\na,0,10,10\nb,2,80,9")
    world = draw_world(scenario, steady(n_frames=5), 1)
    assert world.user_xy[:5, 1, 0].tolist() == [10, 20, 30, 40, 50]
    assert world.active.T.tolist() == [[0, 0, 1, 1, 0, 0], [1, 1, 1, 1, 1, 0]]
    env = gym.make("femto_gym/MobileAssociation-v0", scenario=scenario, dynamics=steady(n_frames=5))
    env.reset(seed=0)
    for x in (10, 20):
        assert env.unwrapped.instance.user_xy.tolist() == [[x, 10]]
        env.step(0)


def test_users_whose_names_differ_only_in_case_get_a_warning(read, caplog):
    assert read("user,time,x,y\nbus,0,0,0\nBUS,1,5,0\nbus,2,9,0").tracks.names == ("bus", "BUS")
    assert "took bus, BUS for different users" in caplog.text


def test_a_long_gap_is_an_absence(read):
    rows = "".join(f"\na,{time},{time},0" for time in (0, 1, 2, 30, 31))
    world = draw_world(read("user,time,x,y" + rows), steady(n_frames=32), 0)
    assert np.flatnonzero(world.active).tolist() == [0, 1, 2, 30, 31]


def test_episodes_replay_different_stretches_with_the_users_that_are_there(read):
    rows = (f"{car},{t},{t},{car}" for car in range(20) for t in range(5 * car, 5 * car + 20))
    scenario = read("\n".join(["id,t,x,y", *rows]), n_users=2)
    worlds = [draw_world(scenario, steady(n_frames=4), key) for key in range(20)]
    for world in worlds:
        frame, user = np.nonzero(world.active[:4])
        time, car = world.user_xy[frame, user].T
        assert np.ptp(time - frame) == 0 and ((time >= 5 * car) & (time < 5 * car + 20)).all()
    assert len({world.user_xy[0, 0, 0] for world in worlds}) > 10


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("time (ms)", ("500", "2500")),
        ("timestamp", ("1700000000000", "1700000002000")),
        ("Time", ("23:59:59", "00:00:01")),
        ("datetime", ("2024-03-01T10:00:00+01:00", "2024-03-01T09:00:02Z")),
        ("Timestamp", ("2019.12.16_11.49.59", "2019.12.16_11.50.01")),
        ("time", ("01/02/2024 10:00:00", "01/02/2024 10:00:02")),
        ("date,time", ("2024-02-29,23:59:59", "2024-03-01,00:00:01")),
    ],
)
def test_times_are_read_as_they_are_written(read, name, times):
    tracks = read(f"ue,{name},x,y\n1,{times[0]},0,0\n1,{times[1]},5,0").tracks
    assert tracks.time.tolist() == pytest.approx([0, 2])


def test_an_ambiguous_date_or_user_gets_the_option(read):
    days = "ue,time,x,y\n1,01/02/2024 10:00,0,0\n1,02/02/2024 10:00,5,0"
    with pytest.raises(InputError, match="--time-format"):
        read(days)
    form = TableFormat(time_format="%d/%m/%Y %H:%M")
    assert read(days, table_format=form).tracks.duration == 86_400
    two = "who,time,x,y\na,0,0,0\nb,0,900,0\na,1,1,0\nb,1,901,0"
    with pytest.raises(InputError, match=r"two places at once.*--role user="):
        read(two, roles="time=time")
    assert read(two, roles="user=who").tracks.names == ("a", "b")


def test_sumo_s_floating_cars_are_read_in_metres_or_degrees(read):
    tracks = read(CARS.format(""), coordinates="xy").tracks
    assert (tracks.names, tracks.time.tolist()) == (("0", "person 0"), [0, 1, 1])
    assert tracks.xy.tolist() == [[10, 20], [10.001, 20], [10, 20.001]]
    geographic = read(CARS.format('<fcd-output.geo value="true"/>'), "lat,lon\n20,10").tracks
    np.testing.assert_allclose(geographic.xy, [[0, 0], [104.6, 0], [0, 110.7]], atol=0.1)
    with pytest.raises(InputError, match="may be degrees"):
        read(CARS.format(""))


def test_the_command_fits_an_episode_into_the_recording(read, tmp_path):
    read("user,time,x,y\na,0,10,10\na,4,50,10")
    given = {"stations": str(tmp_path / "s.csv"), "users": str(tmp_path / "u.txt"), "mobile": True}
    dynamics = TaskChoice.of(given | {"frame_time": "0.5"}).task().dynamics
    assert (dynamics.n_frames, dynamics.idle_probability) == (9, 0)
    with pytest.raises(InputError, match="--speed"):
        TaskChoice.of(given | {"speed": 1}).task()


def test_a_spreadsheet_s_days_are_not_taken_for_seconds(read):
    days = "ue,time,x,y\n1,45365.5,0,0\n1,45365.5001,5,0"
    with pytest.raises(InputError, match="--time-unit d"):
        read(days)
    assert read(days, time_unit="d").tracks.duration == pytest.approx(8.64)


WALK = "user,time,x,y" + "".join(f"\n{user},{t},{t},{user}" for user in (1, 2) for t in range(41))


def test_the_parts_of_a_recording_share_no_moment(read):
    def places(part):
        worlds = [draw_world(part, steady(n_frames=4), key) for key in range(200)]
        return {x for each in worlds for x in each.user_xy[:4, :, 0][each.active[:4]].tolist()}

    early, late = map(places, read(WALK).split())
    assert (min(early), max(early), min(late), max(late)) == (0, 29, 30, 40)
    assert read(WALK).split(least=15)[1].tracks.duration == 15
    assert read(WALK).split(least=35)[1].tracks.duration == 20


def test_training_holds_out_the_part_that_compare_plays(read, cli, tmp_path):
    read(WALK)
    network = ("--mobile", "--stations", "s.csv", "--users", "u.txt", "--n-instances", 2)
    brief = ("--steps", 0, "--imitation-steps", 100, "--n-envs", 2, "--validation", 1)
    status, _, errors = cli("train", *network, *brief, "--out", "run")
    assert status == 0 and "first 29 s of the recording, and holding out the last 10 s" in errors
    assert cli("compare", *network, "--held-out", "-m", "greedy", "--out", "again")[0] == 0
    trained, again = (
        pd.read_csv(tmp_path / folder / "summary.csv").set_index("method").loc["greedy", "value"]
        for folder in ("run/comparison", "again")
    )
    assert trained == again
