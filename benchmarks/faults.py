"""Seeded random faults on a virtual clock: `python -m benchmarks.faults`.

Each seed is a new ward with 100 faults. tests/support/hospital says what is real, and its
checks.py what must hold. `--seed N --faults 100 --story` shows what led up to a breach.
"""

import argparse
import sys
import time
from collections import Counter

from bellyband_daemon.cli.numbers import between
from tests.support.hospital.trial import Trial

FAULTS_PER_SEED = 100
_STORY_S = 45


def tell_breaches(seed, trial, story):
    for breach in trial.checks.breaches:
        print(f"FAIL  seed {seed} at {breach.at_s:.1f} s: {breach.check}: {breach.detail}")
        for start_s, length_s, name, _ in trial.dealt if story else ():
            if start_s <= breach.at_s <= start_s + length_s + _STORY_S:
                print(f"        {start_s:7.1f} s  {name}, {length_s:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=between(1, 1_000_000), default=10_000)
    parser.add_argument("--seed", type=int, default=1, help="the first")
    parser.add_argument("--story", action="store_true", help="list the faults before each breach")
    args = parser.parse_args()
    counts, kinds, worst_s, breaches = Counter(), Counter(), Counter(), 0
    for seed, done in enumerate(range(0, args.faults, FAULTS_PER_SEED), args.seed):
        trial = Trial(seed, min(FAULTS_PER_SEED, args.faults - done)).run()
        tell_breaches(seed, trial, args.story)
        breaches += len(trial.checks.breaches)
        kinds.update(name for _, _, name, _ in trial.dealt)
        counts.update(trial.checks.counts)
        counts["faults that began in an apnea"] += sum(fault[-1] for fault in trial.dealt)
        counts["simulated seconds"] += round(trial.length_s)
        worst_s |= Counter(trial.checks.worst_s)
    print(f"{kinds.total()} faults of {len(kinds)} kinds, in {time.process_time():.0f} s of CPU")
    print(", ".join(f"{name} {count}" for name, count in sorted(kinds.items())))
    for name, count in sorted(counts.items()):
        print(f"{count:8}  {name}")
    for name, seconds in sorted(worst_s.items()):
        print(f"{seconds:6.1f} s  longest: {name}")
    print(f"{'FAIL' if breaches else 'pass'}  {breaches} breaches")
    return int(bool(breaches))


if __name__ == "__main__":
    sys.exit(main())
