"""An unedited study is reproduced, or a warning names the reason, however it was solved."""

import pytest
from support.differential import check
from support.random_studies import FORMS, WAYS, study, way_and_form

pytestmark = pytest.mark.slow

# Every way once, a few in another form, and the seeds that have found a fault.
SEEDS = [*range(len(WAYS)), 15, 20, 21, 43, 59, 65]


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: "-".join([str(seed), *way_and_form(seed)]))
def test_seeded_study(seed):
    check(study(seed))


def test_the_seeds_cover_every_way_and_form():
    ways, forms = zip(*map(way_and_form, SEEDS), strict=True)
    assert (set(ways), set(forms)) == (set(WAYS), set(FORMS))
