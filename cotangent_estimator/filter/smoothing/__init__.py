"""The smoother, which wraps the filter: each row's belief given the samples after it too."""
