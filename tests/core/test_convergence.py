"""When refinement stops."""

from isc_core.method.problem import Options, Score
from isc_core.method.refinement.convergence import LONGEST, Convergence, hardness_of

USUAL = 256


def length(cost, lacking=lambda _: 0.0, usual=USUAL, **options):
    """Of a search whose best F after some cycles is `cost` of them, or None while nothing is valid."""
    convergence, done = Convergence(usual, hardness_of(Options(**{"k": 4} | options))), 0
    while done < convergence.end:
        done += 16
        if cost(done) is not None:
            convergence.note(done, Score(cost(done), 0, 0, 0, 0, 0, lacking(done)), 100)
    return done


def test_a_search_that_gains_nothing_stops_early():
    assert length(lambda _: 100) == length(lambda done: 100 - done / 1e4) < USUAL / 2
    assert length(lambda _: 0) < USUAL / 2


def test_each_gain_draws_it_out_up_to_a_limit():
    small, large = (length(lambda done, fall=fall: 100 - fall * (done > 64)) for fall in (1, 20))
    assert length(lambda _: 100) < small < large
    for endless in (length(lambda done: 1e4 / done), length(lambda _: 100, lambda done: 1 / done)):
        assert LONGEST * USUAL <= endless <= (LONGEST + 1) * USUAL


def test_a_late_first_solution_is_still_refined():
    assert length(lambda _: None) == LONGEST * USUAL
    assert length(lambda done: 100 if done >= LONGEST * USUAL else None) > LONGEST * USUAL


def test_harder_problems_wait_longer_and_short_searches_are_not_cut():
    plain = length(lambda _: 100)
    assert all(length(lambda _: 100, **hard) > plain for hard in ({"k": 8}, {"weights": (1, 0, 0)}))
    assert length(lambda _: 100, usual=48) == 48
