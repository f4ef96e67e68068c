import matplotlib
import pytest
import threadpoolctl
from hypothesis import HealthCheck, settings

from tests.designs import draw
from truncmodels import TruncatedOLS, datasets

matplotlib.use("Agg")
threadpoolctl.threadpool_limits(1)  # The tests run side by side, on small samples.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def galton():
    return datasets.load_galton()


@pytest.fixture
def short(galton):
    """Galton's children no taller than 69 inches."""
    return galton[galton["childHeight"] <= 69].copy()


@pytest.fixture
def workers():
    """The 428 women of Mroz's sample who worked."""
    return datasets.load_mroz().query("hours > 0")


@pytest.fixture
def frame():
    """The "left" design, cut at 1, with a few more kinds of column."""
    data = draw("left", 400, seed=1)
    return data.assign(
        g=[("a", "b", "c")[i % 3] for i in data.index],
        d=(data.index // 3 % 2).astype(float),
        k=data.index % 5,
        w=1 + data.index % 4,
        cluster=data.index // 10,
    )


@pytest.fixture
def res(frame):
    return TruncatedOLS.from_formula("y ~ x1 + x2 + g", frame, left=1).fit(cov_type="HC0")
