"""From photons to phases and TOAs: folding, templates and the estimators."""
