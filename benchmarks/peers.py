"""Time and accuracy against CLASS, CAMB, CCL and SwiftCl, in CPU seconds on one thread.

Each peer has the fastest settings found that reach 0.5%. docs/peers.md has the method, and says
how to install them. With no arguments, this measures every code that is installed.
"""

import argparse
import importlib.metadata
import importlib.util
import json
import sys
from pathlib import Path

import timing  # noqa: F401  isort: skip

from peer_codes.task import CASES, TOLERANCE, error

PACKAGES = {
    "harmfish": "cobaya_harmfish",
    "class": "classy",
    "camb": "camb",
    "ccl": "pyccl",
    "swiftcl": "swiftcl",
}


def measure(case: str, code: str, changes: dict) -> dict:
    module = importlib.import_module(f"peer_codes.with_{code}")
    answer = module.run(CASES[case], **module.SETTINGS[case] | changes)
    return {
        "version": importlib.metadata.version(PACKAGES[code]),
        "error": error(CASES[case], answer),
        "total": answer.total,
        "projection": answer.projection,
        "set_up": answer.set_up,
        "sampled": answer.sample is not None,
    }


def show(case: str, rows: dict) -> None:
    print(f"\n{case:18}   error   seconds   ratio   no Boltzmann   ratio   set-up")
    ours = rows.get("harmfish")
    for code, row in rows.items():
        line = f"{code + ' ' + row['version']:18}{row['error']:8.2%}"
        for part, width in (("total", 10), ("projection", 15)):
            ratio = f"{row[part] / ours[part]:.1f}" if ours else "-"
            line += f"{row[part]:{width}.3f}{ratio:>8}"
        line += f"{row['set_up']:9.1f}" + "   scaled from a sample" * row["sampled"]
        print(line + ("" if row["error"] <= TOLERANCE else f"   MISSES {TOLERANCE:.1%}"))


def setting(text: str) -> tuple:
    name, value = text.split("=", 1)
    return name, json.loads(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("codes", nargs="*", help=f"any of {', '.join(PACKAGES)}")
    parser.add_argument("--case", choices=CASES, help="default: both")
    parser.add_argument(
        "--set", type=setting, nargs="+", default=[], metavar="NAME=JSON", help="other settings"
    )
    parser.add_argument(
        "--keep", type=Path, metavar="FILE", help="JSON file of rows, to add to and to show with"
    )
    arguments = parser.parse_args()
    installed = [code for code, package in PACKAGES.items() if importlib.util.find_spec(package)]
    if missing := set(arguments.codes) - set(installed):
        parser.error(f"{', '.join(missing)}: not among the installed codes, {', '.join(installed)}")
    if arguments.set and len(arguments.codes) != 1:
        parser.error("--set needs exactly one code")
    keep = arguments.keep
    results = json.loads(keep.read_text()) if keep and keep.exists() else {}
    missed = False
    for case in [arguments.case] if arguments.case else CASES:
        rows = results.setdefault(case, {})
        for code in arguments.codes or installed:
            print(f"Measuring {code} on the {case} case.", file=sys.stderr)
            rows[code] = measure(case, code, dict(arguments.set))
            missed |= not rows[code]["error"] <= TOLERANCE
            if keep:
                keep.with_suffix(".part").write_text(json.dumps(results, indent=1))
                keep.with_suffix(".part").replace(keep)
        show(case, rows)
    sys.exit(missed)


if __name__ == "__main__":
    main()
