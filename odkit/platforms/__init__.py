"""Whatever has a position: a spacecraft, a site on the Earth, a craft that follows a file, or a body."""
