import gc
import shutil

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[Phase.explicit, Phase.generate],  # a smaller seed is no simpler a case, and looking for one takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"))
settings.load_profile("seeded")


def pytest_collection_finish():
    """Python would otherwise look through all that the tests import, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium, headless. Playwright holds the thread's event loop, so it stops after each module."""
    playwright = pytest.importorskip("playwright.sync_api", reason="browser tests need playwright")
    found = next(filter(None, map(shutil.which, ("chromium", "/usr/bin/chromium", "chromium-browser"))), None)
    if found is None:
        pytest.skip("browser tests need Chromium, and none is installed")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=found)
        yield chromium
        chromium.close()
