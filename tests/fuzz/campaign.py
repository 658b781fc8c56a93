"""The fuzz checks on many inputs, under a cap on memory and on the time for each. From the project's root:

python -m tests.fuzz.campaign INPUTS [FIRST_SEED]
"""

import resource
import signal
import sys
import traceback
from collections import Counter

from tests.fuzz import mutations

MEMORY_OCTETS = 2**30
SECONDS_EACH = 5
_WEIGHTS = (2, 8, 4, 2, 4, 1, 2)


class Hang(BaseException):
    """No Exception, so that nothing catches it."""


def hang(*_):
    raise Hang


def main(inputs, first_seed=0):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_OCTETS, MEMORY_OCTETS))
    signal.signal(signal.SIGALRM, hang)
    turns = [
        check
        for check, weight in zip(mutations.CHECKS + mutations.SBI_CHECKS, _WEIGHTS, strict=True)
        for _ in range(weight)
    ]
    failures = Counter()
    for seed in range(first_seed, first_seed + inputs):
        check = turns[seed % len(turns)]
        signal.alarm(SECONDS_EACH)
        try:
            mutations.run(check, seed)
        except (Exception, Hang) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            kind = f"{check.__name__}: {error!r:.200} in {place.name}"
            failures[kind] += 1
            if failures[kind] <= 3:
                print(f"seed {seed}: {kind}", flush=True)
    signal.alarm(0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(f"{inputs:,} inputs, {failures.total()} failures, {peak} MB at the peak")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
