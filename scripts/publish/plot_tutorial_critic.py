"""Run the code of docs/tutorials/critic.md, which prints its figures, and keep its picture."""

import contextlib
import re
import tempfile
from pathlib import Path

from scripts.publish.pictures import DOCS, IMAGES, save_small


def main() -> None:
    page = (DOCS / "tutorials" / "critic.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        save_small(Path("critic.png").read_bytes(), IMAGES / "tutorial-critic.png")


if __name__ == "__main__":
    main()
