"""Event files at work: their phases, folds and TOAs, and simulated ones."""
