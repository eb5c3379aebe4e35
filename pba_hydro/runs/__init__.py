"""Around the pure core: drivers, diagnostics, storage and comparison."""
