import pytest
from hypothesis import settings

import mqbayes as mq

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def wagepan():
    return mq.datasets.load("wagepan")


@pytest.fixture(scope="session")
def wage_model(wagepan):
    formula = "lwage + hours ~ exper + expersq + union + married + educ"
    return mq.Model(formula, wagepan, "nr", "year", mundlak=["union", "married"])


@pytest.fixture(scope="session")
def wage_fit(wage_model):
    return wage_model.fit(0.75, 3)


@pytest.fixture
def data():
    """A small simulated panel with missing cells."""
    return mq.datasets.simulate(150, missing=0.1, endogeneity=0.5, seed=1)


@pytest.fixture
def interpreted():
    """PyTensor without a compiler, which it would otherwise call even to fold constants."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
