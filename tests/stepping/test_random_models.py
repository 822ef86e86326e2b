"""A quick sample of the random models; benchmarks/accuracy/random_survey.py solves more."""

import pytest
from random_models import faults_of, random_case

import thinfem as tf


@pytest.mark.parametrize(
    "seed", [103, 111, 112, 115, 127, 128, 141, 142, 154, 166, 177, 192, 204, 205]
)
def test_a_random_model_balances_keeps_its_bounds_and_agrees_with_a_second_solve(seed):
    case = random_case(seed)
    faults, outcome = faults_of(case)
    assert not faults, case.words
    assert isinstance(outcome, tf.Result), outcome
