"""A scenario's orbit: the state that its flight starts from, and the orbit files that it follows."""
