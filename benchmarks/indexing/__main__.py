"""python -m benchmarks.indexing [SUITE ...]"""

import argparse
import statistics
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from benchmarks.indexing import suites
from benchmarks.indexing.cold_ceph import ceph, ceph_audit
from benchmarks.indexing.plot import draw
from benchmarks.indexing.rig import Rig
from benchmarks.indexing.whole_repository import million
from benchmarks.indexing.workload import Workload

USUAL = ("reindex", "one_package", "latency")
SUITES = {
    **{name: getattr(suites, name) for name in (*USUAL, "costs", "parts", "large_map", "shared_members")},
    "ceph": ceph,
    "ceph_audit": ceph_audit,
    "million": million,
}


def warm_up(rig, size):
    """Let Java compile Solr, or the first measurement would be slower than its limit's."""
    workload = Workload.made(rig.scratch, "objects", size)
    with rig.workers(workload.store, 2):
        for _ in range(3):
            rig.empty()
            rig.through_broker(workload.pids)
    rig.limit()


def main():
    parser = argparse.ArgumentParser(
        description="Measure indexing on real services. A wrong index fails the run."
    )
    parser.add_argument("suites", nargs="*", default=USUAL, help=f"Any of {', '.join(SUITES)}")
    parser.add_argument("--objects", type=int, default=20_000, help="The scale of every workload")
    parser.add_argument("--rounds", type=int, default=3, help=f"Of {', '.join(USUAL)}; the others run once")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="Keep the workloads here for the next run")
    parser.add_argument("--configset", type=Path, metavar="DIR", help="Solr files to use in place of ours")
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"there is no suite {min(unknown)}")

    results = defaultdict(list)
    with ExitStack() as stack:
        scratch = arguments.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        scratch.mkdir(parents=True, exist_ok=True)
        rig = stack.enter_context(Rig(scratch))
        rig.use_new_core(arguments.configset)
        # What was measured is reported even if a later suite fails.
        stack.callback(report, results, arguments.plot)
        warm_up(rig, arguments.objects)
        for suite in arguments.suites:
            for _ in range(arguments.rounds if suite in USUAL else 1):
                for name, unit, value in SUITES[suite](rig, arguments.objects):
                    print(f"{name}: {value:.4g} {unit}", file=sys.stderr)
                    results[name, unit].append(value)


def report(results, plot):
    print("| Measurement | Unit | Median | Least | Most |\n|---|---|---|---|---|")
    for (name, unit), values in results.items():
        figures = (statistics.median(values), min(values), max(values))
        print(f"| {name} | {unit} | {' | '.join(f'{v:,.0f}' if v >= 100 else f'{v:.3g}' for v in figures)} |")
    ratios = {name: values for (name, unit), values in results.items() if unit == suites.TIMES}
    if plot and ratios:
        draw(ratios, plot)


if __name__ == "__main__":
    main()
