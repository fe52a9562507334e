import os
import re
import runpy
import subprocess
from pathlib import Path

from conftest import COMMAND, ROOT


def test_the_examples_of_the_python_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("JOINDEX_STORE", str(tmp_path / "store"))
    blocks = re.findall(r"```python\n(.*?)```", Path("docs/python.md").read_text(), re.DOTALL)
    script = tmp_path / "examples.py"
    script.write_text("\n".join(blocks))
    names = runpy.run_path(str(script))
    assert (names["frame"].shape, len(names["rows"])) == ((100, 3), 3)


def test_the_rank_of_the_leaderboard_follows_the_score():
    environment = os.environ | {"JOINDEX_COMMAND": str(COMMAND)}
    output = subprocess.check_output(
        [ROOT / "examples/leaderboard", "1000"], env=environment, text=True, timeout=120
    )
    others = [n * 7919 % 100_000 for n in range(1, 1001) if n != 42]
    expected = [
        (score, 1 + sum(other > score for other in others)) for score in (32_598, 50_000, 99_000, 100_000)
    ]
    found = re.findall(r"player 42 +\| +(\d+) \| +(\d+)", output)
    assert [(int(score), int(place)) for score, place in found] == expected
