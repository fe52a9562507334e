import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]


def test_the_examples_of_the_python_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("JOINDEX_STORE", str(tmp_path))
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", Path("docs/python.md").read_text(), re.S)), names)
    assert (names["frame"].shape, len(names["rows"])) == ((100, 3), 3)
