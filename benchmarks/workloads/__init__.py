"""One module for each workload. Its `main()` measures, and calls `harness.report` for each figure."""
