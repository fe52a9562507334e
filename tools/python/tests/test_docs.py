import re
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]


def test_the_examples_of_the_python_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("JOINDEX_STORE", str(tmp_path / "store"))
    blocks = re.findall(r"```python\n(.*?)```", Path("docs/python.md").read_text(), re.DOTALL)
    script = tmp_path / "examples.py"
    script.write_text("\n".join(blocks))
    names = runpy.run_path(str(script))
    assert (names["frame"].shape, len(names["rows"])) == ((100, 3), 3)
