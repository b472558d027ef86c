import os

import pytest
from hypothesis import HealthCheck, settings

import rankaft

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("RANKAFT_EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def sample():
    return rankaft.simulate.draw(200, [1, -1], rng=0)


@pytest.fixture
def model(sample):
    return rankaft.RankAFT(*sample, names=["arm", "age"])


@pytest.fixture
def veteran():
    return pytest.importorskip("pandas").DataFrame(rankaft.datasets.load("veteran"))
