import pytest

# So that their failures show the figures.
pytest.register_assert_rewrite("tests.scenarios.default_estimator", "tests.scenarios.sailing")
