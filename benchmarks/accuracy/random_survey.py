"""Solve many random models, and name those that break a rule.

PYTHONPATH=tests/support python benchmarks/accuracy/random_survey.py FIRST LAST
"""

import logging
import sys
import time

from random_models import faults_of, random_case

import thinfem as tf

if __name__ == "__main__":
    logging.getLogger("thinfem").setLevel(logging.ERROR)
    first, last = map(int, sys.argv[1:3])
    counts = {"right": 0, "refused": 0, "faulty": 0}
    for seed in range(first, last + 1):
        began = time.process_time()
        case = random_case(seed)
        faults, outcome = faults_of(case)
        seconds = time.process_time() - began
        if isinstance(outcome, tf.Error):
            counts["refused"] += 1
            tf.print(f"{seed}: refused after {seconds:.1f} s: {outcome}")
        else:
            counts["faulty" if faults else "right"] += 1
            work = [
                outcome.statistics.get(it, 0) for it in ("steps", "rejected_steps", "iterations")
            ]
            tf.print(f"{seed}: {seconds:.1f} s; steps, rejected, iterations {work}", *faults)
            for warning in outcome.warnings:
                tf.print("    warning:", warning)
        if faults or isinstance(outcome, tf.Error):
            tf.print("   ", "; ".join(case.words))
    tf.print(counts)
