import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_each_class_name_means_one_thing_in_the_whole_tree():
    packages = ("swingwatch", "monitor", "simulator", "dashboard", "launcher")
    texts = (path.read_text("utf-8") for package in packages for path in (ROOT / package).rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"(?m)^class ([A-Z]\w*)", text))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
