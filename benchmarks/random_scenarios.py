"""Do stated errors hold, correct traces pass and intervals cover, in random scenarios?

python benchmarks/random_scenarios.py [FIRST STOP] [--processes N] [--effort X]
python benchmarks/random_scenarios.py --show NUMBER

The scenarios from number 10000 on have floor plans. Those from 20000 on have joint distributions,
headings, heights, postures and bodies that reflect, and every fourth of them has a plan. Those
from 30000 on have traffic as well, and so combine all keys.
"""

import argparse
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from random_documents import random_document
from random_trials import FALSE_ALARM_RATE, Trial, run_trial

import vlcsim


def rate(outcomes: list[bool | None]) -> str:
    known = [outcome for outcome in outcomes if outcome is not None]
    return f"{sum(known)} of {len(known)}" + (f" ({sum(known) / len(known):.1%})" if known else "")


def report(trials: list[Trial]) -> None:
    raised = {t.number for t in trials if any(kind == "exception" for kind, _ in t.failures)}
    print(f"\n{len(trials)} scenarios, of which {len(raised)} raised an exception")
    features = Counter(name for t in trials for name in t.features)
    print("  with", ", ".join(f"{name}: {count}" for name, count in features.most_common()))
    held = [any(t.held.values()) and False not in t.held.values() for t in trials]
    values = [outcome for t in trials for outcome in t.held.values()]
    print(f"All judged errors hold in {rate(held)}; the target is 99%")
    print(f"  of single values: {rate(values)}")
    partly = sum(None in t.held.values() for t in trials)
    print(f"  apart: {values.count(None)} values in {partly} scenarios that it cannot judge")
    print(f"  brute force raises a false alarm in {FALSE_ALARM_RATE:g} of each quantity's trials")
    print(f"  {sum(t.warned for t in trials)} warned of a missed tolerance")

    verdicts = Counter(t.verdict for t in trials)
    mismatches = [t.verdict == "mismatch" for t in trials if t.verdict in ("pass", "mismatch")]
    print(f"Correct traces mismatch in {rate(mismatches)}; the target is at most 1%")
    print(f"  apart: {verdicts['inconclusive']} inconclusive")

    promised = [t for t in trials if not t.caveat]
    covered = [outcome for t in promised for outcome in t.covered.values()]
    above_0 = [c for t in promised for name, c in t.covered.items() if name not in t.zeros]
    print(f"Intervals cover {rate(covered)}; the target is 92%")
    print(f"  where the truth is not 0: {rate(above_0)}")
    print(f"  apart: {covered.count(None)} whose exact value is too coarse to tell")
    print(f"    of which {sum(len(t.far_off) for t in promised)} miss by more than its error")
    for caveat, count in Counter(t.caveat for t in trials if t.caveat).items():
        outcomes = [c for t in trials if t.caveat == caveat for c in t.covered.values()]
        print(f'  apart: {count} traces noted as "{caveat}", which cover {rate(outcomes)}')

    print(f"\n{'':30}{'error holds':24}{'unjudged':10}interval covers")
    for name in sorted({name for t in trials for name in (*t.held, *t.covered)}):
        holds = rate([t.held.get(name) for t in trials])
        unjudged = sum(t.held.get(name, False) is None for t in trials)
        print(f"{name:30}{holds:24}{unjudged:<10}{rate([t.covered.get(name) for t in promised])}")

    cpu_s = Counter()
    for trial in trials:
        cpu_s.update(trial.cpu_s)
    print("\nMean CPU:", ", ".join(f"{k} {s / len(trials):.2f} s" for k, s in cpu_s.items()))
    for trial in sorted(trials, key=lambda t: -sum(t.cpu_s.values()))[:5]:
        stage, total_s = max(trial.cpu_s, key=trial.cpu_s.get), sum(trial.cpu_s.values())
        print(f"Scenario {trial.number}: {total_s:.1f} s, {trial.cpu_s[stage]:.1f} s in {stage}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("stop", type=int, nargs="?", default=300, help="one past the last number")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--effort", type=float, default=1, help="scales the brute force's draws")
    parser.add_argument("--show", type=int, metavar="NUMBER", help="print a scenario as TOML")
    options = parser.parse_args()
    if options.show is not None:
        with tempfile.TemporaryDirectory() as folder:
            print(vlcsim.load_scenario(random_document(options.show, Path(folder))).to_toml())
        return
    numbers, trials = range(options.first, options.stop), []
    pool = ProcessPoolExecutor(options.processes)
    try:
        for done in as_completed([pool.submit(run_trial, n, options.effort) for n in numbers]):
            trials.append(trial := done.result())
            for kind, description in trial.failures:
                print(f"{trial.number} {kind}: {description}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    report(trials)


if __name__ == "__main__":
    main()
