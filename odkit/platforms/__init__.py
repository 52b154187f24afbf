"""Whatever has a position: a spacecraft, a site on a body, a craft that follows a file, or a body."""
