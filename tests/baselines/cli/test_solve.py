import json

import pytest

from baselines import methods


@pytest.mark.parametrize(("option", "name"), [("--save", "best.npz"), ("--export", "best.csv")])
def test_a_file_that_appears_while_solving_is_kept_and_the_answer_is_printed(
    cli, tmp_path, monkeypatch, option, name
):
    def solve_beside_another_command(*arguments, solve=methods.solve, **options):
        (tmp_path / name).write_text("another result")
        return solve(*arguments, **options)

    monkeypatch.setattr(methods, "solve", solve_beside_another_command)
    status, out, err = cli("solve", "--n-users", 5, "--method", "selfish", "--json", option, name)
    assert status == 2 and f"{name} already exists" in err
    assert (tmp_path / name).read_text() == "another result"
    assert len(json.loads(out)["assignment"]) == 5
