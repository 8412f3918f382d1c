import pytest
from reading_support import written

import epimodels as em


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        return em.read(written(tmp_path, content, name), **options)

    return read
