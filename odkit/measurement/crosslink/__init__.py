"""Two-way range and range rate between two platforms that both have states."""
