"""Write the leaderboard's tables and its picture from the stored results."""

import argparse

from inv_envs.baselines.reports.plots import canvas, png
from scripts.publish.pictures import IMAGES, save_small
from tests.doc_contests import Instance, instances, pictured, stored_report
from tests.doc_leaderboard import PAGE, claims, refreshed
from tests.doc_picture import draw


def picture(rows: list[Instance]) -> bytes:
    """The README's picture."""
    contest = pictured(rows)
    with canvas(7.5, 4.6 + 0.5 * len(contest.learners(rows))) as figure:
        draw(figure, contest, rows)
        return png(figure)


def main() -> None:
    """Rewrite both."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    found = stored_report()
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8"), found), encoding="utf-8")
    save_small(picture(instances(found)), IMAGES / "leaderboard.png")
    print("The README must say:", *claims(found), sep="\n")


if __name__ == "__main__":
    main()
