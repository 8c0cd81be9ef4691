import multiprocessing

import pytest


@pytest.fixture
def distributed():
    """Dask, with workers that are forked from one process which has done their imports."""
    module, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    if "forkserver" not in multiprocessing.get_all_start_methods():
        yield module
        return
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        # Dask sets a list of its own when it is first asked for the context.
        module.utils.get_mp_context().set_forkserver_preload(
            ["distributed", "validate._sweep._runner", "sim.island"]
        )
        yield module
