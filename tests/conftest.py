import gc


def pytest_collection_finish():
    """Spare every later garbage collection the imported libraries and the thousands of test cases."""
    gc.freeze()
