"""A problem that is stated anew has the same answer and the same certificate, or its solve owns up."""

from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems import tasks
from problems.restatements import RESTATEMENTS, restated_trial, solved

SMALL = [tasks.bryson_denham, tasks.van_der_pol, tasks.minimum_time]


@cache
def task_and_answer(build):
    task = build(24)
    return task, solved(task)


@pytest.mark.parametrize("restate", RESTATEMENTS, ids=lambda restate: restate.__name__)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.sampled_from(SMALL), st.integers(0, 2**32))
def test_a_restatement_changes_no_answer(restate, build, seed):
    status, fault = restated_trial(*task_and_answer(build), restate, seed)
    assert fault is None and status == "converged"
