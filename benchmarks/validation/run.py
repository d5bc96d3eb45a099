"""Computes the rows that docs/validation.md lacks, and rewrites the page after each.

Finished rows are kept in validation.out beside this file, until the code changes.
"""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from rows import ROOT, Rows

import terrabeta as tb
from terrabeta.files.writing import write_whole

PAGE = ROOT / "docs" / "validation.md"
PAPERS = ("kawa", "griffiths_fenton", "al_bittar", "settlement", "two_footings", "cho")
_INTRODUCTION = """\
# Validation

Six papers, with their values beside ours. `make validate` writes this page.

{status}

- A range in brackets, or a ±, is a 95% interval of sampling error. It holds no error of the mesh,
  of the field's truncation or of an input that a paper leaves out.
- "Ratio" is computed over published. "Agree" says whether the two differ by no more than the
  sampling errors of both allow at 95%, so about one true match in twenty reads "no".
- All rows use their example's seed, 1. Neighbouring rows therefore tend to err alike.
- A gradient counts as one solve.
- The papers were read as text, so a result that stands only in a figure is not quoted.

Finished rows are kept in `benchmarks/validation/validation.out`, and an interrupted run resumes.
A change of the code has them computed again. `benchmarks/validation/run.py PAPER` computes one
paper's rows, and `--workers N` sets the number of workers.
"""
_OVERVIEW = """

| Paper | In short |
| --- | --- |
| [Kawa and Łydżba](#clay-in-random-layers) | Reproduced, but for one probable misprint |
| [Griffiths and Fenton](#first-order-against-random-finite-elements) | Reproduced |
| [Al-Bittar and others](#bearing-capacity-on-random-cohesion-and-friction) | Uniform soil is \
reproduced. Random fields, once calibrated, are within a factor of 2.5 |
| [Ahmed and Soubra, 2012](#settlement-on-random-stiffness) | Not reproduced, even once calibrated |
| [Ahmed and Soubra, 2014](#two-footings) | No published value. The method agrees with sampling |
| [Cho](#random-slopes) | Free mechanisms fail one to three times as often as circles |"""


def page(rows: Rows) -> str:
    """The whole page, from the rows that are finished."""
    sections = [_section(paper)(rows).strip() for paper in PAPERS]
    done, missing = len(rows.done), len(rows.missing)
    status = f"All {done} analyses are computed"
    if missing:
        status = f"**Incomplete: {missing} of {done + missing} analyses are not computed.** "
        status += f"The other {done} are done"
    releases = sorted({row["versions"]["terrabeta"] for row in rows.done.values()})
    status += f", by terrabeta {', '.join(releases)}." if releases else "."
    status += "" if missing else _OVERVIEW
    return "\n\n".join([_INTRODUCTION.format(status=status).strip(), *sections]) + "\n"


def with_sections(text: str, rows: Rows, papers: Sequence[str]) -> str:
    """A page in which the sections of some papers are new, and the others stand as they are."""
    parts = re.split(r"\n\n(?=## )", text.strip())
    sections = {part.partition("\n")[0]: part for part in parts}
    for paper in papers:
        new = _section(paper)(rows).strip()
        sections[new.partition("\n")[0]] = new
    return "\n\n".join(sections.values()) + "\n"


def _section(paper: str) -> Callable[[Rows], str]:
    return import_module(paper).section


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"of {', '.join(PAPERS)}")
    parser.add_argument("--workers", type=int, help="by default one for each core")
    parser.add_argument("--page-only", action="store_true", help="compute nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(PAPERS)}.")
    wanted, failures = Rows(), 0

    def rewrite() -> None:
        old, papers = PAGE.read_text(encoding="utf-8"), arguments.papers
        write_whole(PAGE, with_sections(old, Rows(), papers) if papers else page(Rows()))

    for paper in () if arguments.page_only else arguments.papers or PAPERS:
        _section(paper)(wanted)
    for number, job in enumerate(wanted.missing.values(), 1):
        print(f"{number} of {len(wanted.missing)}: {job}", flush=True)
        try:
            row = wanted.compute(job, arguments.workers)
        except (tb.AnalysisError, tb.InputError) as error:
            failures += 1
            print(f"  Failed, and stays not computed: {error}", flush=True)
            continue
        print(f"  {row['pf']:.3g} from {row['calls']:,} solves", flush=True)
        rewrite()
    rewrite()
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main())
