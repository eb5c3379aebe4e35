"""Statistical checks too long for the test suite. `make validate` runs them all."""
