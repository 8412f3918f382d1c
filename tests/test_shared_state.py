import numpy as np
import pytest
import threadpoolctl

from epimodels.shared_state import blas_limit


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def test_the_limit_reaches_the_linear_algebra_library_that_numpy_uses():
    if "openblas" not in np.show_config("dicts")["Build Dependencies"]["blas"]["name"]:
        pytest.skip("this numpy was built on another library")
    with blas_limit:
        assert blas_threads() == {1}
