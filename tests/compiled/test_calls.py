"""Calls by address are checked, and what a routine raises reaches its caller."""

from collections.abc import Callable

import numpy as np
import pytest
from numba.core.errors import TypingError

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.numbers import Numbers
from biofilm_abm.compiled.routine import Routine
from biofilm_abm.compiled.struct import Struct, Structs
from biofilm_abm.compiled.team import Crew, Team, barrier


class Sum(Numbers):
    terms: int
    total: float


class Account(Struct):
    sum: Sum


class Job(Struct):
    accounts: Structs[Account]
    add: Callable[[Account, int, float], None]


@Routine
def add(account: Account, times: int, amount: float) -> None:
    if amount < 0:
        raise ValueError("nothing can be taken")
    account.sum.terms += times
    account.sum.total += times * amount


@Routine
def add_twice(job: Job, amount: int) -> None:
    call(job.add, job.accounts[1], 2, amount)


def new_job(routine=add):
    accounts = Structs(Account, 2)
    accounts[0], accounts[1] = Account(sum=Sum()), Account(sum=Sum(np.array([1.0, 0.5])))
    return Job(accounts=accounts, add=routine)


def test_a_whole_number_is_converted_and_an_exception_comes_through():
    job = new_job()
    add_twice(job, 3)
    assert (job.accounts[1].sum.terms, job.accounts[1].sum.total, job.accounts[0].sum.terms) == (3, 6.5, 0)
    with pytest.raises(ValueError, match="nothing can be taken"):
        add_twice(job, -1)


def too_few(job: Job) -> None:
    call(job.add, job.accounts[0], 2)


def another_struct(job: Job) -> None:
    call(job.add, job, 2, 1.0)


def a_float_for_an_int(job: Job) -> None:
    call(job.add, job.accounts[0], 2.5, 1.0)


def a_bare_address(job: Job) -> None:
    call(4096, job)


@pytest.mark.parametrize("function", [too_few, another_struct, a_float_for_an_int, a_bare_address])
def test_wrong_arguments_do_not_compile(function):
    with pytest.raises(
        TypingError, match=r"call: (a routine\(Account, int64, float64\) was given|expected a routine)"
    ):
        Routine(function)(new_job())


def test_a_struct_refuses_another_routine_or_struct():
    with pytest.raises(TypeError, match=r"Job\.add must be routine\(Account, int64, float64\)"):
        new_job(add_twice)
    with pytest.raises(TypeError, match="expected a Account"):
        new_job().accounts[0] = new_job()


@Routine
def meet(team: Team, failing: int) -> None:
    if team.rank == failing:
        raise ValueError("one thread fails")
    barrier(team)
    barrier(team)


def test_a_thread_that_fails_leaves_none_waiting():
    crew = Crew(3, 1, 1, 1)
    with pytest.raises(ValueError, match="one thread fails"):
        crew.run(lambda team: meet(team, 1))
    crew.run(lambda team: meet(team, -1))
    assert list(crew.solo.meetings[:, 0]) == [2, 2, 2]
