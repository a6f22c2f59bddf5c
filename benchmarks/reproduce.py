"""Rerun the experiments of the four papers, and write a report with tables and convergence plots.

python benchmarks/reproduce.py [--images FOLDER] [--kernels FILE ...] [--output FOLDER] [--only PAPER ...]
"""

import argparse
import sys
from pathlib import Path

from papers import adm, csalsa, dadmm, hybrid
from papers.bench import Bench

import tvcli

PAPERS = {"adm": adm, "dadmm": dadmm, "csalsa": csalsa, "hybrid": hybrid}
ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--images",
        type=Path,
        default=ROOT / "sample_images",
        help="sharp images; cameraman, lena, house and barbara are found by name, else another stands in",
    )
    parser.add_argument("--kernels", type=Path, nargs="+", default=[], help="camera-shake kernel files for D-ADMM")
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "reproduce")
    parser.add_argument("--only", nargs="+", choices=PAPERS, default=list(PAPERS))
    arguments = parser.parse_args()
    try:
        bench = Bench(arguments.images, arguments.kernels, arguments.output)
        for name in arguments.only:
            sections = []
            for section in PAPERS[name].sections(bench):
                print(section, end="\n\n", flush=True)
                sections.append(section)
            (arguments.output / f"{name}.md").write_text("\n\n".join(sections) + "\n", encoding="utf-8")
    except (tvcli.TvrestoreError, OSError) as error:
        sys.exit(f"reproduce: {error}")
    print(f"The tables and plots are in {arguments.output}", file=sys.stderr)


if __name__ == "__main__":
    main()
