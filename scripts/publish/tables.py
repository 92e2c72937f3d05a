"""Write the tables of docs/envs/ from the models' descriptions and the stored optima and results."""

import argparse
from pathlib import Path

from inv_envs.errors import ParameterError
from tests.doc_gaps import with_stored_gaps
from tests.doc_tables import PAGES, refreshed


def main() -> None:
    """Rewrite the pages whose tables are out of date."""
    parser, pages = argparse.ArgumentParser(description=__doc__), sorted(PAGES.glob("*.md"))
    parser.add_argument("pages", nargs="*", help="such as lost-sales; default: all")
    chosen = [PAGES / f"{Path(name).stem}.md" for name in parser.parse_args().pages]
    for path in set(chosen) - set(pages):
        parser.error(f"there is no page {path.name}")
    for path in chosen or pages:
        page = path.read_text(encoding="utf-8")
        try:
            text = with_stored_gaps(refreshed(page))
        except ParameterError as error:
            raise SystemExit(f"{path.name}: {error}") from None
        if text != page:
            path.write_text(text, encoding="utf-8")
            print("Wrote", path.name)


if __name__ == "__main__":
    main()
