import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import ROOT, draws, instances
from scipy.io import savemat

import baselines
from femto_gym import InputError, Instance, schedule
from femto_gym.files import TableFormat, export_schedule, limits, load_instance, save_instance
from femto_gym.scenarios import from_rx_power, from_service_times, from_sites

TIMES = np.array([[0.5, 2.25], [1.5, np.inf], [3.0, 0.75]])  # a row per user


def read(source, **options):
    return from_service_times(source, **options).network.service_time.T


def test_every_kind_of_file_gives_the_same_matrix(tmp_path):
    np.save(tmp_path / "t.npy", TIMES)
    np.savez(tmp_path / "t.npz", TIMES)
    savemat(tmp_path / "t.mat", {"t": TIMES, "n": 3, "note": "x"})
    (tmp_path / "t.csv").write_text("user,a (ms),b (us)\nx,500,2250000\ny,1500,\nz,3000,750000\n")
    (tmp_path / "t.tsv").write_text("0\t0.5\t2.25\n1\t1.5\tinf\n2\t3\t0.75\n")
    for name in ("t.npy", "t.npz", "t.mat", "t.csv", "t.tsv"):
        np.testing.assert_allclose(read(tmp_path / name), TIMES, rtol=1e-15)
    np.testing.assert_array_equal(read(TIMES.T, transpose=True), TIMES)
    np.testing.assert_allclose(read(pd.DataFrame(1e3 * TIMES), unit="ms"), TIMES, rtol=1e-15)


def test_none_in_a_list_forbids_a_link_and_nan_is_refused():
    assert read([[0.1, 0.4], [0.3, None]])[1].tolist() == [0.3, np.inf]
    with pytest.raises(InputError, match=r"row 2, column '2': 'nan'.*--missing nan"):
        read([[0.1, 0.4], [0.3, np.nan]])
    assert read([[0.1, 0.4], [0.3, np.nan]], missing="nan")[1].tolist() == [0.3, np.inf]


def test_the_benchmark_format_goes_by_its_machine_numbers(tmp_path):
    (tmp_path / "b.txt").write_bytes(b"2 2 1\r\n2\r\n\t0\t5\t1\t7\t\r\n\t1\t3\t0\t4\t\r\n")
    network = from_service_times(tmp_path / "b.txt").network
    assert (network.service_time.tolist(), network.macro) == ([[5, 4], [7, 3]], None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,NaN\n", "line 3, column 'b'.*NaN.*--missing NaN"),
        ("a,b\n1,0\n", "line 2, column 'b'.*zero"),
        ("a,b\n1,2\n-1,2\n", "line 3, column 'a'.*negative.*--missing -1"),
        ("a,b\n1,2\ninf,n/a\n", "line 3: no station may serve user 1"),
        ("11,12,13\n0.5,0.6,0.7\n", "--header or --no-header"),
        ("".join(f"{i},7,9\n" for i in range(1, 7)), "may be an index"),
        ("2 2 1\n2\n0 5 1 7\n", "announces 2 jobs, but 1"),
        ("1 2 1\n2\n0 5 0 7\n", "line 3: each machine from 0 to 1"),
        ("1 2 1\n2\n0 5 1\n", "line 3: each machine from 0 to 1"),
        ("900000 900000 1\n900000\n0 5\n", "limit is 50,000,000"),
    ],
)
def test_bad_times_name_their_line(tmp_path, content, message):
    (tmp_path / "t.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.txt")


def test_options_settle_what_is_ambiguous(tmp_path):
    (tmp_path / "t.csv").write_text("11,12,13\n0.5,-1,0.7\n")
    settled = read(tmp_path / "t.csv", missing=-1, table_format=TableFormat(header=True))
    assert settled.tolist() == [[0.5, np.inf, 0.7]]
    np.savez(tmp_path / "t.npz", a=TIMES, b=2 * TIMES)
    with pytest.raises(InputError, match="holds a, b; choose one with --variable"):
        read(tmp_path / "t.npz")
    np.testing.assert_array_equal(read(tmp_path / "t.npz", variable="b"), 2 * TIMES)


def test_a_mat_file_that_crashes_scipy_is_called_damaged(tmp_path):
    savemat(tmp_path / "t.mat", {"t": TIMES})
    content = bytearray((tmp_path / "t.mat").read_bytes())
    content[-TIMES.nbytes - 8] = 0xFF  # the type of the numbers
    (tmp_path / "t.mat").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "t.mat")


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "t.npy", np.array([[{}]]), allow_pickle=True)
    with pytest.raises(InputError, match="never loaded"):
        read(tmp_path / "t.npy")


def test_what_is_past_the_limits_is_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "t.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    for name in ("t.npy", "t.csv"):
        with pytest.raises(InputError, match="the limit is"):
            read(tmp_path / name)
    monkeypatch.setattr(limits, "MOST_BYTES", 2**20)
    for name in ("bomb.xlsx", "bomb.npz"):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.npy", bytes(2**21))
        with pytest.raises(InputError, match="unpacked, has 2 MB"):
            read(tmp_path / name)


@given(instances(users=9), st.sampled_from([",.", ";,", "\t."]), st.booleans())
def test_tables_round_trip(tmp_path, instance, marks, index):
    frame = pd.DataFrame(instance.service_time.T + 0.5).add_prefix("s")
    frame.to_csv(tmp_path / "t.csv", sep=marks[0], decimal=marks[1], index=index)
    form = TableFormat(delimiter=marks[0])
    np.testing.assert_array_equal(read(tmp_path / "t.csv", table_format=form), frame.to_numpy())


def test_a_station_that_may_serve_nobody_keeps_its_place(tmp_path):
    (tmp_path / "t.csv").write_text("s0,s1,s2\n5.5,inf,3\n2,inf,1\n")
    assert read(tmp_path / "t.csv").tolist() == [[5.5, np.inf, 3], [2, np.inf, 1]]


@given(instances(), st.text())
def test_instances_and_solutions_round_trip(tmp_path, instance, name):
    named = Instance(instance.service_time, instance.macro, user_names=[name] * instance.n_users)
    solution = baselines.solve(named, "greedy", "makespan")
    solution.save(tmp_path / "s.npz")
    loaded = baselines.load_solution(tmp_path / "s.npz")
    assert loaded.instance == named == from_service_times(tmp_path / "s.npz").network
    assert loaded.assignment.tolist() == solution.assignment.tolist()
    for field in ("method", "objective", "value", "lower_bound", "proven_optimal"):
        assert getattr(loaded, field) == getattr(solution, field)


def test_positions_and_powers_survive_saving_and_newer_formats_are_refused(tmp_path, monkeypatch):
    (instance,) = draws(1, "paper-closed")
    save_instance(instance, tmp_path / "i.npz")
    assert load_instance(tmp_path / "i.npz") == instance
    with monkeypatch.context() as patch:
        patch.setattr("femto_gym.files.stored.FORMAT", 5)
        save_instance(replace(instance, carrier=range(6)), tmp_path / "i.npz")
    with pytest.raises(InputError, match="format version 5"):
        load_instance(tmp_path / "i.npz")


def test_a_file_of_format_one_still_opens():
    solution = baselines.load_solution(ROOT / "tests" / "cases" / "solution_format_1.npz")
    details = {"station_names": ["mast", "shop"], "user_xy": [[0, 0], [1, 0], [0, 1]]}
    assert solution.instance == Instance([[1, 4, 2], [3, np.inf, 1]], **details)
    assert (solution.assignment.tolist(), solution.value, solution.lower_bound) == ([0, 0, 1], 5, 4)


def test_an_export_has_the_users_own_names_as_text(tmp_path):
    instance = Instance([[2, 1]], user_names=["=1+1", "Zoë, B"], station_names=["@mast"])
    export_schedule(instance, schedule(instance, [0, 0]), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8-sig").splitlines() == [
        "user,station,start,finish",
        "'=1+1,'@mast,1.0,3.0",
        '"Zoë, B",\'@mast,0.0,1.0',
    ]


def _samples(folder):
    np.save(folder / "t.npy", TIMES)
    np.savez_compressed(folder / "t.npz", TIMES)
    savemat(folder / "t.mat", {"t": TIMES})
    save_instance(Instance(TIMES.T), folder / "own.npz")
    pd.DataFrame(TIMES).add_prefix("s").to_excel(folder / "t.xlsx")
    (folder / "t.csv").write_text('Title\nuser;a (ms);b (ms)\n"x";1,5;2\ny;3;n/a\nnote\n')
    (folder / "b.txt").write_text("2 2 1\n2\n0 5 1 7\n1 3 0 4\n")
    readers = dict.fromkeys(sorted(folder.iterdir()), from_service_times)
    for name, reader, content in (
        ("wide.csv", from_rx_power, ",a,b\n0,-60,-70.5\n1,-65,\n2,-50,-90\n"),
        ("long.csv", from_rx_power, "user,cell,rsrp\np,7,-60\np,8,-70\nq,7,-80\n"),
        (
            "sites.csv",
            lambda path: from_sites(path, path),
            "id,lat,lon,tier,power,height,allowed\na,48.1,11.5,macro,40,20,b\nb,48.2,11.6,pico,,,\n",
        ),
    ):
        (folder / name).write_text(content)
        readers[folder / name] = reader
    return readers


def test_no_mutation_of_a_valid_file_gives_a_traceback(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    pieces = [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"-",
        b".",
        b"e999",
        b"inf",
        b"0",
        b" ",
        b"#",
    ]
    for path, reader in _samples(tmp_path).items():
        valid = path.read_bytes()
        reader(path)
        for _ in range({".xlsx": 40, ".mat": 12}.get(path.suffix, 150)):
            content = bytearray(valid)
            for _ in range(rng.integers(1, 4)):
                start = rng.integers(len(content) + 1)
                piece = pieces[rng.integers(len(pieces))] if rng.random() < 0.8 else rng.bytes(2)
                content[start : start + rng.choice([0, 1, len(piece), 9])] = piece
            path.write_bytes(content)
            try:
                outcomes.add(reader(path).n_users > 0)
            except InputError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}
