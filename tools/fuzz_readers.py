"""Feeds damaged mesh files to the package's own parsers, under a 4 GB cap.

Any error but a MeshError that the reader worded itself is printed with its seed, and fails the run.
"""

import argparse
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

_BATCH = 50
_MOST_BYTES = 4 * 10**9


def main() -> int:
    """Fuzz each format for some seconds of processor time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, help="for each format")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--only", nargs="+", metavar="ENDING", help="such as .inp; all by default")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
    from mesh_samples import fuzz, write_samples

    failed = False
    with TemporaryDirectory() as folder:
        for sample in write_samples(Path(folder)):
            if options.only and sample.suffix not in options.only:
                continue
            end = time.process_time() + options.seconds
            seed = options.seed
            while time.process_time() < end:
                for culprit, error in fuzz(sample, range(seed, seed + _BATCH)).items():
                    print(f"{sample.name}, seed {culprit}: {error!r}", flush=True)
                    failed = True
                seed += _BATCH
            print(f"{sample.name}: {seed - options.seed} files", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
