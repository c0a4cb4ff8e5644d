"""Race hpe-model against SCS, OSQP and Clarabel, and run the studies. With no arguments, all that needs no files.

python benchmarks/run.py models --solvers hpe,SCS,OSQP,CLARABEL --only lasso,svm
python benchmarks/run.py further methods scaling --solvers hpe,hpe:admm
python benchmarks/run.py lp qp --data ~/problems --solvers hpe,hpe-conic,SCS
"""

import argparse
import json
from pathlib import Path

import cases
import report
from isolation import Row
from judge import ACCURACY, PEERS, judge
from studies import STUDIES


def arguments() -> argparse.Namespace:
    known = [*cases.BUILT_IN, *cases.PUBLIC, *STUDIES]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=[*cases.BUILT_IN, *STUDIES], help=", ".join(known))
    parser.add_argument("--solvers", default="hpe,fastest", help="`fastest` is the peer on record, or else all three")
    parser.add_argument("--only", help="names of problems, with commas between")
    parser.add_argument("--seconds", type=float, help="limit for one run (default: 60 for the models, else 10)")
    parser.add_argument("--data", type=Path, help="holds optima.json, and a folder of files for each public suite")
    parser.add_argument("--keep", type=Path, help="log of rows; a row that is there is not run again")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="folder for the pictures")
    args = parser.parse_args()
    for part in args.parts:
        if part not in known:
            parser.error(f"{part!r} is not one of {', '.join(known)}")
        if part in cases.PUBLIC and not (args.data and (args.data / part).is_dir()):
            parser.error(f"the files of {part!r} are not part of the project: give --data, with a folder {part}/ in it")
    return args


def entrants(case: cases.Case, solvers: str) -> dict[str, float]:
    """Each solver, and the first tolerance that it is asked for."""
    found = dict.fromkeys(solvers.split(","), ACCURACY)
    if found.pop("fastest", None):
        found |= dict([case.fastest_peer]) if case.fastest_peer else dict.fromkeys(PEERS, ACCURACY)
    return found


def race(suite: str, args: argparse.Namespace) -> None:
    own = suite in cases.BUILT_IN
    logged = args.keep.read_text().splitlines() if args.keep and args.keep.exists() else []
    kept = {(row["case"], row["solver"]): row for row in map(json.loads, logged)}
    rows: list[Row] = []
    for case in cases.built_in(suite) if own else cases.from_folder(suite, args.data):
        if args.only and case.name not in args.only.split(","):
            continue
        for solver, tol in entrants(case, args.solvers).items():
            if not rows:
                print(f"\n{suite}\n{report.HEADING}")
            rows.append(kept.get((case.name, solver)) or judge(case, solver, args.seconds or (60 if own else 10), tol))
            print(report.line(rows[-1]), flush=True)
            if args.keep and (case.name, solver) not in kept:
                with args.keep.open("a") as log:
                    print(json.dumps(rows[-1]), file=log)
    if rows:
        args.out.mkdir(parents=True, exist_ok=True)
        report.draw(rows, picture := args.out / f"{suite}.png")
        print(f"{report.summary(rows)}\nDrawn in {picture}")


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
