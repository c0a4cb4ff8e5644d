"""Race hpe-model against SCS, OSQP, Clarabel, HiGHS and PIQP, and run the studies.

With no arguments, it runs all that needs no files.

python benchmarks/run.py models --solvers hpe,peers --only lasso,svm
python benchmarks/run.py everyday losses loops --solvers hpe,hpe-conic,peers --keep peers.jsonl
python benchmarks/run.py further methods scaling --solvers hpe,hpe:admm
python benchmarks/run.py two-block --solvers engines,peers
python benchmarks/run.py lp qp --data ~/problems --solvers hpe,hpe-conic,SCS
"""

import argparse
import json
from pathlib import Path

import cases
import cvxpy as cp
import report
from isolation import Row
from judge import ACCURACY, PEERS, judge
from studies import STUDIES

# All are polished, as "auto" is.
ENGINES = ("hpe", "hpe+admm", "hpe+exact-bd", "hpe+tseng-bd", "hpe+interior-point")


def arguments() -> argparse.Namespace:
    own = [*cases.BUILT_IN, *cases.LOOP_SUITES, *STUDIES]
    known = [*own, *cases.PUBLIC]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=own, help=", ".join(known))
    parser.add_argument(
        "--solvers",
        default="hpe,fastest",
        help="`peers` is all five, `fastest` the one on record if there is one, and `engines` each of our methods",
    )
    parser.add_argument("--only", help="names of problems, with commas between")
    parser.add_argument("--seconds", type=float, help="limit for one run (default: 60 for models and further, else 10)")
    parser.add_argument("--data", type=Path, help="holds optima.json, and a folder of files for each public suite")
    parser.add_argument("--keep", type=Path, help="log of the peers' rows; one that is there is not run again")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="folder for the pictures")
    args = parser.parse_args()
    for part in args.parts:
        if part not in known:
            parser.error(f"{part!r} is not one of {', '.join(known)}")
        if part in cases.PUBLIC and not (args.data and (args.data / part).is_dir()):
            parser.error(f"the files of {part!r} are not part of the project: give --data, with a folder {part}/ in it")
    return args


def entrants(case: cases.Case | cases.Loop, solvers: str) -> dict[str, float]:
    """Each solver, and the first tolerance that it is asked for."""
    every = dict.fromkeys(PEERS, ACCURACY)
    found: dict[str, float] = {}
    recorded = dict([case.fastest_peer]) if case.fastest_peer else every
    groups = {"fastest": [recorded], "peers": [recorded, every], "engines": [dict.fromkeys(ENGINES, ACCURACY)]}
    for name in solvers.split(","):
        for group in groups.get(name, [{name: ACCURACY}]):
            found |= {solver: tol for solver, tol in group.items() if solver not in found}
    return found


def problems(suite: str, args: argparse.Namespace) -> list[cases.Case] | list[cases.Loop]:
    if suite in cases.LOOP_SUITES:
        return [cases.loop(name) for name in cases.LOOP_SUITES[suite]]
    return cases.built_in(suite) if suite in cases.BUILT_IN else cases.from_folder(suite, args.data)


def race(suite: str, args: argparse.Namespace) -> None:
    is_large = suite in ("models", "further")
    seconds = args.seconds or (60 if is_large else 10)
    missing = set(PEERS) - set(cp.installed_solvers())
    logged = args.keep.read_text().splitlines() if args.keep and args.keep.exists() else []
    kept = {(row["case"], row["solver"]): row for row in map(json.loads, logged) if row["solver"] in PEERS}
    rows: list[Row] = []
    for case in problems(suite, args):
        if args.only and case.name not in args.only.split(","):
            continue
        to_beat = seconds
        for solver, tol in entrants(case, args.solvers).items():
            if solver in missing:  # it would count as a peer that has failed, and flatter us
                raise SystemExit(f'{solver} is not installed. Run `pip install ".[bench]"`, or choose --solvers.')
            if not rows:
                print(f"\n{suite}\n{report.HEADING}")
            limit = to_beat if solver in PEERS else seconds
            rows.append(kept.get((case.name, solver)) or judge(case, solver, limit, tol))
            if is_large and solver in PEERS and rows[-1]["solved"]:  # a slower peer could run for minutes
                to_beat = min(to_beat, max(rows[-1]["seconds"], 1.0))
            print(report.line(rows[-1]), flush=True)
            if args.keep and solver in PEERS and (case.name, solver) not in kept:
                with args.keep.open("a") as log:
                    print(json.dumps(rows[-1]), file=log)
    if rows:
        args.out.mkdir(parents=True, exist_ok=True)
        report.draw(rows, picture := args.out / f"{suite}.png")
        print(f"\n{report.comparison(rows)}\n\n{report.summary(rows)}\nDrawn in {picture}")


def main() -> None:
    args = arguments()
    for part in args.parts:
        if part in STUDIES:
            print(f"\n{STUDIES[part].__doc__}")
            for line in STUDIES[part]():
                print(line, flush=True)
        else:
            race(part, args)


if __name__ == "__main__":
    main()
